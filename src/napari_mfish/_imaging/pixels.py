"""Reading the parts of a field from which it is calibrated and registered."""

import numpy as np
from scipy import ndimage

from napari_mfish._core.arrays import Floats
from napari_mfish._core.experiment import Volume

Crop = tuple[slice, slice]
_MOST_PROJECTED = 12  # planes


def read_pixels(volume: Volume, z: int, crop: Crop, fill: float | None = None) -> Floats:
    """A float32 copy, with `fill`, or else the median, in place of what is not a number."""
    raw = np.asarray(volume[z, crop[0], crop[1]])
    pixels = raw.astype(np.float32, order="C")
    if raw.dtype.kind == "f" and not (finite := np.isfinite(pixels)).all():
        if fill is None:
            fill = float(np.median(pixels[finite])) if finite.any() else 0.0
        pixels[~finite] = fill
    return pixels


def project(volume: Volume, crop: Crop) -> Floats:
    """The brightest value along z."""
    planes = np.unique(np.linspace(0, volume.shape[0] - 1, _MOST_PROJECTED).round().astype(int))
    brightest = read_pixels(volume, int(planes[0]), crop)
    for z in planes[1:]:
        np.maximum(brightest, read_pixels(volume, int(z), crop), out=brightest)
    return brightest


def central_crop(volume: Volume, side: int) -> Crop:
    rows, columns = (slice(max(size - side, 0) // 2, min((size + side) // 2, size)) for size in volume.shape[1:])
    return rows, columns


def busy_crop(volume: Volume, side: int) -> Crop:
    """The central crop, unless one of those around it shows much more."""
    centre = central_crop(volume, side)
    crops = [centre]
    if max(volume.shape[1:]) >= 2 * side:
        tops, lefts = (np.unique(np.linspace(0, max(size - side, 0), 3).astype(int)) for size in volume.shape[1:])
        crops += [(slice(top, top + side), slice(left, left + side)) for top in tops for left in lefts]

    def detail(crop: Crop) -> float:
        steps = np.abs(np.diff(read_pixels(volume, volume.shape[0] // 2, crop)[::3, ::3], axis=0))
        return float(steps.mean() - 1.18 * np.median(steps)) if steps.size else 0.0  # zero for Gaussian noise

    details = np.array([detail(crop) for crop in crops])
    details[0] += 2 * abs(details[0])
    return crops[int(details.argmax())]


def spot_contrast(image: Floats) -> Floats:
    """The image without its background and finest noise, in units of its own robust spread."""
    smooth = ndimage.gaussian_filter(image, 1.0, truncate=2.5)
    band = smooth - ndimage.uniform_filter(smooth, 11)
    spread = max(1.48 * float(np.median(np.abs(band[::3, ::3]))), 1e-3 * float(band.max()), 1e-30)
    contrast: Floats = band / np.float32(spread)
    return contrast
