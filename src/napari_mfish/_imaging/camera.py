"""The camera's hot, warm and dead pixels: they stay put while the tissue drifts, and are narrower than any spot."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np

from napari_mfish._core.arrays import Bools, Floats, Ints
from napari_mfish._core.experiment import Field, Volume
from napari_mfish._core.threads import on_threads
from napari_mfish._imaging.pixels import Crop, pieces, read_pixels

_REACH = 2
_AROUND = np.array(list(product(range(-_REACH, _REACH + 1), repeat=2)))
_NEIGHBOURS = _AROUND[np.abs(_AROUND).max(axis=1) == 1]
_RING = _AROUND[np.abs(_AROUND).max(axis=1) == _REACH]
_FEWEST_FRAMES = 3  # of one colour, for a pixel to be seen staying put
_SUSPECT = 4.0  # standard deviations from its neighbours, in the mean of the frames
_CERTAIN = 6.0  # standard errors, in the frames together
_HARMLESS = 2.5  # standard deviations of one frame
_WIDEST = 0.15  # the neighbours' excess over a faulty pixel's own; a spot with a sigma of 0.6 px has 0.18
_STEADIEST = 0.25  # of its usual excess, which a faulty pixel shows in all but a few frames
_FEW_FRAMES = 0.15


def find_faulty_pixels(field: Field, within: Crop) -> Ints:
    """(pixels, 2) as (y, x). Each colour is also judged alone, since it may have its own camera or exposure."""
    colours = np.array([bit.colour for bit in field.bits])
    groups = [colours == colour for colour in np.unique(colours)]
    groups = [group for group in groups if _FEWEST_FRAMES <= group.sum() < len(group)] + [np.ones(len(colours), bool)]
    if len(colours) < _FEWEST_FRAMES or min(span.stop - span.start for span in within) <= 2 * _REACH:
        return np.zeros((0, 2), np.intp)
    # Whole numbers hide any noise below one count.
    least_noise = 1.0 if np.dtype(field.images[0].dtype).kind in "iu" else 0.0

    def search(piece: tuple[Crop, Crop]) -> Ints:
        own, wider = piece
        frames = np.array([read_pixels(volume, volume.shape[0] // 2, wider) for volume in field.images])
        padding = [(_REACH - a.start + b.start, _REACH + a.stop - b.stop) for a, b in zip(own, wider, strict=True)]
        frames = np.pad(frames, [(0, 0), *padding], "reflect")
        found: Ints = np.concatenate([_faulty(frames[group], least_noise) for group in groups])
        found += [span.start - _REACH for span in own]
        return found

    return np.unique(np.concatenate(list(on_threads(search, pieces(within, _REACH)))), axis=0)


def _faulty(frames: Floats, least_noise: float) -> Ints:
    """Among frames that have a margin of _REACH."""
    mean = frames.mean(axis=0)
    sharpness = np.abs(mean[1:-1, 1:-1] - (mean[:-2, 1:-1] + mean[2:, 1:-1] + mean[1:-1, :-2] + mean[1:-1, 2:]) / 4)
    sharpness = sharpness[1:-1, 1:-1]
    yx = np.argwhere(sharpness > _SUSPECT * 1.48 * np.median(sharpness[::3, ::3])) + _REACH
    excess, shoulder, _ = _profile(mean[None], yx)
    yx = yx[_is_narrow(excess[0], shoulder[0] / 2)]  # generous, since a spot may lie on it in some frames

    excess, shoulder, scatter = _profile(frames, yx)
    usual = np.median(excess, axis=0)
    noise = np.maximum(np.median(scatter, axis=0), least_noise)
    least = noise * max(_CERTAIN * 1.25 / np.sqrt(len(frames)), _HARMLESS)  # a median is 1.25 times as unsure as a mean
    weakest = np.quantile(excess * np.sign(usual), _FEW_FRAMES, axis=0, method="lower")
    steady = (np.abs(usual) > least) & (weakest > _STEADIEST * np.abs(usual))
    faulty: Ints = yx[steady & _is_narrow(usual, np.median(shoulder, axis=0))]
    return faulty


def _profile(frames: Floats, yx: Ints) -> tuple[Floats, Floats, Floats]:
    """(frame, pixel): its excess over its neighbours, theirs over the ring beyond, and the ring's own scatter."""
    y, x = yx.T
    neighbours = _median(frames[:, y[:, None] + _NEIGHBOURS[:, 0], x[:, None] + _NEIGHBOURS[:, 1]])
    ring = frames[:, y[:, None] + _RING[:, 0], x[:, None] + _RING[:, 1]]
    level = _median(ring)
    return frames[:, y, x] - neighbours, neighbours - level, 1.48 * _median(np.abs(ring - level[..., None]))


def _median(values: Floats) -> Floats:
    """Of an even number along the last axis. For so few, sorting is many times as fast as NumPy's median."""
    middle = values.shape[-1] // 2
    median: Floats = np.sort(values)[..., middle - 1 : middle + 1].mean(axis=-1)
    return median


def _is_narrow(excess: Floats, shoulder: Floats) -> Bools:
    return np.abs(shoulder) < _WIDEST * np.abs(excess)


def repaired(field: Field, faulty: Ints) -> Field:
    """The field with these pixels replaced, in every image, as it is read."""
    if not len(faulty):
        return field
    return replace(
        field,
        images=tuple(RepairedVolume(volume, faulty) for volume in field.images),
        beads={index: RepairedVolume(volume, faulty) for index, volume in field.beads.items()},
        stains=tuple(replace(stain, volume=RepairedVolume(stain.volume, faulty)) for stain in field.stains),
    )


class RepairedVolume:
    """Gives the median of a faulty pixel's sound neighbours in its place. It is read as `volume[z, rows, columns]`."""

    def __init__(self, volume: Volume, faulty: Ints) -> None:
        self._volume = volume
        self._faulty = faulty
        self.shape = volume.shape
        self.dtype = np.result_type(volume.dtype, np.float32)

    def __getitem__(self, key: Sequence[Any]) -> Floats:
        z, *spans = key
        wanted = np.array([span.indices(size)[:2] for span, size in zip(spans, self.shape[1:], strict=True)]).T
        low = np.maximum(wanted[0] - 1, 0)
        high = np.minimum(wanted[1] + 1, self.shape[1:])
        pixels = np.array(self._volume[z, low[0] : high[0], low[1] : high[1]], self.dtype)
        yx = self._faulty[((self._faulty >= low) & (self._faulty < high)).all(axis=1)] - low
        pixels[tuple(yx.T)] = np.nan
        around = yx[:, None] + _NEIGHBOURS
        inside = ((around >= 0) & (around < pixels.shape)).all(axis=2)
        values = np.full(inside.shape, np.nan, self.dtype)
        values[inside] = pixels[tuple(around[inside].T)]
        values.sort(axis=1)  # what is not a number goes last
        sound = np.isfinite(values).sum(axis=1)
        rows = np.arange(len(values))
        pixels[tuple(yx.T)] = (values[rows, (sound - 1) // 2] + values[rows, sound // 2]) / 2
        top, left = wanted[0] - low
        bottom, right = wanted[1] - low
        return pixels[top:bottom, left:right]
