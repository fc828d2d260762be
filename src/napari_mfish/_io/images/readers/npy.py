"""NumPy's `.npy` files of plain numbers. Pickled objects are refused."""

import math
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from napari_mfish._io.images.image import UNKNOWN, Image, array_image, check_pixels
from napari_mfish._io.images.planes import RawPlane, truncated
from napari_mfish._io.messages import reading


def read_npy(path: Path) -> list[Image]:
    """The one array in a file, whose last axes are y and x."""
    with reading(path, "a NumPy array"), path.open("rb") as file:
        is_version_1 = np.lib.format.read_magic(file) == (1, 0)
        read_header = np.lib.format.read_array_header_1_0 if is_version_1 else np.lib.format.read_array_header_2_0
        shape, fortran_order, dtype = read_header(file)
        offset = file.tell()
        check_pixels(path, shape, dtype)
        needed = offset + math.prod(shape) * dtype.itemsize
        size = path.stat().st_size
        if needed > size:
            raise truncated(path, needed, size)
        if fortran_order:  # its planes are interleaved, so it is read whole
            return [array_image(np.load(path, allow_pickle=False), path.name, files=(path,))]
    plane = partial(_plane, path, offset, (shape[-2], shape[-1]), dtype)
    return [Image(path.name, axes=UNKNOWN * (len(shape) - 2), sizes=shape[:-2], plane=plane, files=(path,))]


def _plane(path: Path, offset: int, shape: tuple[int, int], dtype: np.dtype[Any], number: int) -> RawPlane:
    return RawPlane(path, offset + number * shape[0] * shape[1] * dtype.itemsize, shape, dtype)
