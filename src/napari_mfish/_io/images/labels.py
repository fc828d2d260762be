"""Label images, in which each cell's pixels hold its number and the background holds 0."""

from pathlib import Path

import numpy as np

from napari_mfish._core.arrays import Ints
from napari_mfish._core.errors import InputError
from napari_mfish._io.images.formats import read_images
from napari_mfish._io.images.planes import Pixels
from napari_mfish._io.images.volumes import PlaneStack
from napari_mfish._io.limits import MAX_PLANE_PIXELS, check_limit
from napari_mfish._io.messages import reading

_MAX_PIXELS = 4 * MAX_PLANE_PIXELS  # in all planes, since labels are read whole
_INT64_END = 2**63


def read_labels(path: Path | str) -> Ints:
    """Labels as (y, x) or (z, y, x), from TIFF, PNG, `.npy` or OME-Zarr."""
    path = Path(path)
    labels = _read_png(path) if path.suffix.lower() == ".png" else _read_stack(path)
    if labels.dtype.kind == "b":
        return labels.astype(np.uint8)
    if labels.dtype.kind == "f":
        is_whole = (np.abs(labels) < _INT64_END) & (labels == np.floor(labels))
        if not is_whole.all():
            raise InputError(f"{path} holds fractions or NaN; give a label image, with a whole number for each cell.")
        return labels.astype(np.int64)
    return labels


def _read_stack(path: Path) -> Pixels:
    image = read_images(path)[0]
    axes = [axis for axis, size in zip(image.axes, image.sizes, strict=True) if size > 1]
    if len(axes) > 1 or axes == ["C"]:
        raise InputError(f"{path} has several colours or too many axes; give a label image, as (y, x) or (z, y, x).")
    stack = PlaneStack(image.planes())
    check_limit(path, stack.size, _MAX_PIXELS, "pixels")
    pixels: Pixels = stack[:] if axes else stack[0]
    return pixels


def _read_png(path: Path) -> Pixels:
    import PIL.Image

    with reading(path, "a PNG image"), PIL.Image.open(path, formats=["PNG"]) as picture:
        labels = np.array(picture)
    if labels.ndim != 2:
        raise InputError(f"{path} is a colour picture; give a label image, with a whole number for each cell.")
    return labels
