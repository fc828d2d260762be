"""What a dark and a flat plane say about the camera, and pixels with that pattern taken out."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from napari_mfish._core.arrays import Floats, Volume
from napari_mfish._core.nodes import NODE_STEP, node_counts, on_grid
from napari_mfish._io.images.planes import Pixels
from napari_mfish._io.images.volumes import PlaneStack

_SMOOTHING_WINDOW = 6 * NODE_STEP + 1  # pixels; a parabola fitted over so many smooths like a Gaussian of one step
_SMOOTHING_DEGREE = 2
_LEAST_LIGHT = 0.05  # of a flat's mean; a pixel with less is dead or unlit
_MOST_CORRECTION = 5.0  # a pixel that needs a larger factor is faulty, and scaling it would only make noise
_LEAST_SATURATED = 16  # pixels that share a plane's highest value, too many for a coincidence
_LEVEL_SAMPLES = 128  # along the shorter side, in search of the darkest background
_LEVEL_WINDOW = 5  # samples, whose median is free of spots and of most noise


@dataclass(frozen=True, eq=False)
class Dark:
    pattern: Floats  # (y, x), about zero
    level: float  # the camera's mean offset


@dataclass(frozen=True, eq=False)
class Flat:
    fine: Floats  # (y, x), about 1: each pixel's sensitivity, and dust
    illumination: Floats  # nodes (row, column), with a mean of 1 over the pixels


def split_dark(pixels: Floats) -> Dark:
    """`pixels` is a dark plane as (y, x), in counts. At least one must be a number."""
    known = np.isfinite(pixels)
    level = float(pixels.mean(where=known, dtype=float))
    return Dark(np.where(known, pixels - level, 0), level)


def mean_light(pixels: Floats) -> float:
    """Pixels that are not numbers count as unlit."""
    return float(pixels.sum(where=np.isfinite(pixels), dtype=float)) / pixels.size


def split_flat(light: Floats) -> Flat:
    """`light` is a flat plane without the camera's offset. Its `mean_light` must be above zero."""
    from scipy import ndimage

    light = light / mean_light(light)
    dead = ~np.isfinite(light) | (light < _LEAST_LIGHT)
    if dead.any():  # they must not darken the smooth part around them
        nearest_live = ndimage.distance_transform_edt(dead, return_distances=False, return_indices=True)
        light = light[tuple(nearest_live)]
    nodes = _smooth_nodes(light)
    # Dividing by the nodes' own map makes the two parts multiply to the flat exactly.
    smooth = on_grid(nodes, np.arange(light.shape[0]), np.arange(light.shape[1]))
    fine = light / smooth
    fine[dead | (fine > _MOST_CORRECTION) | (fine < 1 / _MOST_CORRECTION)] = 1
    return Flat(fine, nodes / float(smooth.mean(dtype=float)))


def _smooth_nodes(light: Floats) -> Floats:
    """Local parabolas follow the fall-off right to the edge, where a blur would flatten it."""
    from scipy.signal import savgol_filter

    for count in node_counts(light.shape):  # down the columns, and after the transposition along the rows
        longest_odd = len(light) if len(light) % 2 else len(light) - 1
        window = min(_SMOOTHING_WINDOW, longest_odd)
        light = savgol_filter(light, window, min(_SMOOTHING_DEGREE, window - 1), axis=0)
        # The last node may lie beyond the last pixel.
        extended = np.pad(light, ((0, NODE_STEP), (0, 0)), "reflect", reflect_type="odd")
        light = extended[::NODE_STEP][:count].T
    return np.maximum(light, _LEAST_LIGHT).astype(np.float32)


def corrected(volume: Volume, dark: Dark | None, flat: Flat | None) -> Volume:
    """A lazy float32 volume of (raw - dark) / fine + mean dark."""
    correction = _Correction(volume, dark, flat)
    return PlaneStack([_CorrectedPlane(correction, z) for z in range(volume.shape[0])])


@dataclass(frozen=True, eq=False)
class _Correction:
    volume: Volume
    dark: Dark | None
    flat: Flat | None

    def read(self, z: int, rows: slice, columns: slice) -> Floats:
        offset, ceiling = self._levels
        raw = self.volume[z, rows, columns]
        pixels: Floats = raw.astype(np.float32)
        if self.dark:
            pixels -= self.dark.pattern[rows, columns]
        if self.flat:
            pixels -= offset
            pixels /= self.flat.fine[rows, columns]
            pixels += offset
        # Saturation is told by many pixels at the maximum, and the padding of an image by its zeros.
        np.minimum(pixels, ceiling, out=pixels, where=raw < ceiling)
        np.copyto(pixels, raw, where=(raw == ceiling) | (raw == 0))
        return pixels

    @cached_property
    def _levels(self) -> tuple[float, float]:
        """The camera's offset, and the value at which it saturates."""
        plane = self.volume[self.volume.shape[0] // 2, :, :]
        offset = self.dark.level if self.dark else _darkest_background(plane)
        return offset, _ceiling(plane)


@dataclass(frozen=True, eq=False)
class _CorrectedPlane:
    correction: _Correction
    z: int

    @property
    def shape(self) -> tuple[int, int]:
        _, rows, columns = self.correction.volume.shape
        return rows, columns

    @property
    def dtype(self) -> np.dtype[Any]:
        return np.dtype(np.float32)

    def read(self, rows: slice, columns: slice) -> Pixels:
        return self.correction.read(self.z, rows, columns)


def _darkest_background(plane: Pixels) -> float:
    """Stands in for an unknown offset. It leaves the pattern in the darkest light, but never adds to it."""
    from scipy import ndimage

    step = max(min(plane.shape) // _LEVEL_SAMPLES, 1)
    samples = plane[::step, ::step].astype(np.float32)
    samples[~np.isfinite(samples) | (samples == 0)] = np.inf  # padding is no background
    darkest = float(ndimage.median_filter(samples, _LEVEL_WINDOW).min())
    return darkest if np.isfinite(darkest) else 0.0


def _ceiling(plane: Pixels) -> float:
    """A camera of 12 or 14 bits saturates below the top of its files' type."""
    top = np.fmax.reduce(plane, axis=None)
    if np.count_nonzero(plane == top) >= _LEAST_SATURATED:
        return float(top)
    return float(np.iinfo(plane.dtype).max) if plane.dtype.kind in "iu" else np.inf
