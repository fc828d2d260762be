"""What the images say about the camera and the optics: noise, spot width, and bits that are of no use."""

from collections.abc import Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.spatial import KDTree

from napari_mfish._core.arrays import Bools, Floats, Ints
from napari_mfish._core.experiment import Field, Volume
from napari_mfish._core.results import PixelNoise
from napari_mfish._core.threads import on_threads
from napari_mfish._imaging.pixels import central, local_maxima, read_pixels

USUAL_WIDTH = 1.3  # pixels; for images without a spot to measure
_WIDTHS = np.geomspace(0.5, 4.0, 19)
_PATCH_RADIUS = 12
_CLUMP_RADIUS = 16  # pixels around a grain, within which other peaks may be grains too
_PEAKS_PER_BIT = 60
_SATURATED = 0.2  # share of the pixels at the very top, from which a bit is left out
_CLIPPED = 0.02  # and from which it is only reported


def measure_noise(planes: Sequence[Floats], projections: Sequence[Floats]) -> PixelNoise:
    level, variance, slope, relief = np.array(list(on_threads(_noise_line, planes))).T
    # Noise-free images still need a scale.
    ranges = [float(np.ptp(image)) for image in projections]
    floor = (5e-3 * np.median([span for span in ranges if span > 0] or [1.0])) ** 2
    return PixelNoise(level, np.where(variance > 1e-2 * floor, variance, floor), slope, relief)


def _noise_line(plane: Floats) -> tuple[float, float, float, float]:
    """Level and variance of the darker pixels, and how the variance rises towards the brighter ones, and their lead."""
    if min(plane.shape) < 12:
        return float(np.median(plane)), 0.0, 0.0, 0.0
    # Second differences along both axes leave noise and almost nothing of a spot (Immerkaer 1996).
    rough = np.abs(np.diff(np.diff(plane, 2, axis=0), 2, axis=1)) / 6
    rows, columns = (size // 4 for size in rough.shape)

    def blocks(image: Floats) -> Floats:
        strips = image[: 4 * rows, : 4 * columns].reshape(rows, 4, -1).mean(axis=1)
        return strips.reshape(-1, 4).mean(axis=1)  # type: ignore[no-any-return]

    levels, spreads = blocks(plane[1:-1, 1:-1]), blocks(rough)
    low, high = np.quantile(levels, [0.4, 0.6])
    (dark, quiet), (bright, loud) = (
        (float(np.median(levels[part])), (1.3 * float(np.median(spreads[part]))) ** 2)
        for part in (levels <= low, levels >= high)
    )
    # Shot noise cannot rise so fast that a level one standard deviation higher doubles it.
    slope = np.clip((loud - quiet) / max(bright - dark, 1e-30), 0, np.sqrt(quiet))
    return dark, quiet, float(slope), bright - dark


def measure_spot_width(images: Sequence[Floats], contrasts: Sequence[Floats], grains: Floats | None = None) -> float:
    """The scale at which the clearest peaks answer a Laplacian of Gaussian most strongly.

    Peaks near the `grains` of clumps, as (grain, image, 2), are passed over.
    """
    offsets = np.arange(-_PATCH_RADIUS, _PATCH_RADIUS + 1)
    patches = []
    for index, (image, contrast) in enumerate(zip(images, contrasts, strict=True)):
        y, x = _clear_peaks(contrast, None if grains is None else grains[:, index])
        windows = sliding_window_view(np.pad(image, _PATCH_RADIUS, "edge"), (len(offsets), len(offsets)))
        patches.append(windows[y, x])
    squares = (offsets[:, None] ** 2 + offsets**2) / _WIDTHS[:, None, None] ** 2
    gaussians = np.exp(-squares / 2) / _WIDTHS[:, None, None] ** 2
    filters = (2 - squares) * gaussians
    filters -= gaussians * (filters.sum(axis=(1, 2)) / gaussians.sum(axis=(1, 2)))[:, None, None]
    best = np.einsum("pyx,wyx->pw", np.concatenate(patches), filters).argmax(axis=1)
    best = np.sort(best[(best > 0) & (best < len(_WIDTHS) - 1)])  # hot pixels and blobs lie at the ends
    if not len(best):
        return USUAL_WIDTH
    middle = best[len(best) // 5 : max(4 * len(best) // 5, 1)]
    return float(np.clip(np.exp(np.log(_WIDTHS[middle]).mean()), 0.7, 3.5))


def _clear_peaks(contrast: Floats, grains: Floats | None) -> tuple[Ints, Ints]:
    y, x = local_maxima(contrast, 4.5)
    if grains is not None:
        apart = KDTree(grains).query(np.column_stack([y, x]))[0] > _CLUMP_RADIUS
        y = y[apart]
        x = x[apart]
    chosen = np.argsort(-contrast[y, x], kind="stable")[:_PEAKS_PER_BIT]
    return y[chosen], x[chosen]


def check_bits(field: Field, planes: Sequence[Floats]) -> tuple[Bools, list[str]]:
    """Which bits can be used, and a sentence about each that is flat or saturated."""
    flat = np.array(
        [np.ptp(plane) == 0 and _is_flat(volume) for plane, volume in zip(planes, field.images, strict=True)]
    )
    if flat.mean() > 0.5:  # an empty or noise-free field, not a fault of some bits
        return np.ones(len(planes), bool), []
    usable, warnings = ~flat, []
    for index, (bit, plane) in enumerate(zip(field.bits, planes, strict=True)):
        at_top = np.mean(plane == plane.max()) if np.ptp(plane) > 0 and plane.size > 1000 else 0.0
        if flat[index]:
            warnings.append(
                f"Bit {bit.name} is dead or saturated: its pixels are all alike, or not numbers. It was left out."
            )
        elif at_top > _SATURATED:
            usable[index] = False
            warnings.append(f"Bit {bit.name} is saturated over much of the image. It was left out.")
        elif at_top > _CLIPPED:
            warnings.append(f"Bit {bit.name} is saturated in places; a shorter exposure would help.")
    return usable, warnings


def _is_flat(volume: Volume) -> bool:
    crop = central((slice(0, volume.shape[1]), slice(0, volume.shape[2])), 4096)
    return all(np.ptp(read_pixels(volume, z, crop)) == 0 for z in range(volume.shape[0]))
