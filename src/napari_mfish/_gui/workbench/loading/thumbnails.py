"""Small pictures of a field's images, in which spots can be told from nuclei."""

from collections.abc import Sequence
from contextlib import suppress

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import ndimage
from skimage.measure import block_reduce

from napari_mfish._core.arrays import Floats, Ints, Volume
from napari_mfish._core.errors import InputError
from napari_mfish._core.progress import Progress
from napari_mfish._core.reading import FoundImage
from napari_mfish._gui.canvas.pictures import stretched
from napari_mfish._imaging.pixels import Crop, central, corner_of, read_middle_plane, whole_plane

CROP_SIDE = 256  # pixels: a nucleus or several, and spots are still apart when it is shrunk fivefold
_SEARCHED_SIDE = 1024  # pixels around the centre, which bounds the reading of a stitched image
_SEARCH_STEP = CROP_SIDE // 2
_MOST_SEARCHED = 6  # images: a round's usual channels
_SPOT_CORE = 3  # pixels over which noise is averaged out
_WIDEST_SPOT = 11  # pixels
_HAZE_REMOVED = 0.6  # with more, the grains within a nucleus pass for spots
_BLACK_PERCENTILE = 25  # the background, even where nuclei cover most of the crop
_WHITE_PERCENTILE = 99.8  # a few spots cover this much, and a few hot pixels do not
_LEAST_RANGE = 10  # median steps between neighbouring pixels, so that noise alone stays dark


def choose_crop(images: Sequence[FoundImage], progress: Progress) -> Crop:
    """One place for all the thumbnails, so that they can be compared: where each of these images has most to show."""
    region = central(whole_plane(images[0].volume), _SEARCHED_SIDE)
    scores = []
    for image in images[:_MOST_SEARCHED]:
        progress(0.0, "Reading thumbnails")
        if _holds(image.volume, region):
            with suppress(InputError):  # which the image's own thumbnail reports
                scores.append(_log_contrasts(read_middle_plane(image.volume, region)))
    if not scores:
        return central(region, CROP_SIDE)
    best = np.unravel_index(np.sum(scores, axis=0).argmax(), scores[0].shape)
    top, left = (corner_of(region) + _SEARCH_STEP * np.array(best)).tolist()
    return slice(top, min(top + CROP_SIDE, region[0].stop)), slice(left, min(left + CROP_SIDE, region[1].stop))


def read_thumbnails(images: Sequence[FoundImage], crop: Crop, progress: Progress) -> list[Ints | InputError]:
    """Bytes as (y, x) at full resolution for each image, or why it could not be read."""
    pictures: list[Ints | InputError] = []
    for index, image in enumerate(images):
        progress(index / len(images), "Reading thumbnails")
        own = crop if _holds(image.volume, crop) else central(whole_plane(image.volume), CROP_SIDE)
        try:
            pixels = _with_dim_haze(read_middle_plane(image.volume, own))
        except InputError as error:
            pictures.append(error)
        else:
            pictures.append(stretched(pixels, *_levels(pixels)))
    return pictures


def shrunk(picture: Ints, side: int) -> Ints:
    """To about `side` pixels, by the brightest of each block, since an average would wipe the spots out."""
    factor = max(1, round(max(picture.shape) / side))
    return np.ascontiguousarray(block_reduce(picture, factor, np.max))


def _holds(volume: Volume, crop: Crop) -> bool:
    return all(span.stop <= size for span, size in zip(crop, volume.shape[1:], strict=True))


def _log_contrasts(pixels: Floats) -> Floats:
    """(row, column) of the possible crops. As logarithms, so that a dim channel counts as much as a bright one."""
    height, width = np.minimum(pixels.shape, CROP_SIDE)
    crops = sliding_window_view(pixels, (height, width))[::_SEARCH_STEP, ::_SEARCH_STEP]
    contrasts: Floats = np.log(crops.std(axis=(2, 3)) + np.finfo(np.float32).tiny)
    return contrasts


def _with_dim_haze(pixels: Floats) -> Floats:
    """So that spots stand out from a cell's glow. Enough is left of what is broad to show a nucleus."""
    broad = ndimage.grey_opening(ndimage.uniform_filter(pixels, _SPOT_CORE), _WIDEST_SPOT)
    dimmed: Floats = pixels - _HAZE_REMOVED * broad
    return dimmed


def _levels(pixels: Floats) -> tuple[float, float]:
    """The values to show as black and as white."""
    black, white = np.percentile(pixels, (_BLACK_PERCENTILE, _WHITE_PERCENTILE))
    noise = np.median(np.abs(np.diff(pixels.ravel(), prepend=black)))
    return float(black), float(max(white, black + _LEAST_RANGE * noise))
