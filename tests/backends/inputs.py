"""Arguments for the kernels, made on the host and run on any back end."""

import numpy as np

from napari_mfish._backends.layout import packed_zeros, unpacked
from napari_mfish._model.soft.molecules import NeighbourGrid
from napari_mfish._model.soft.parameters import Likelihood


def answers(backend, kernel, *arguments, times=1):
    """What the kernel returns, and its arguments afterwards, on the host."""

    def upload(array):
        return backend.upload(array.astype(np.float32 if array.dtype.kind == "f" else np.int32))

    uploaded = _each_array(upload, arguments)
    for _ in range(times):
        result = getattr(backend, kernel)(*uploaded)
    return _each_array(backend.download, (result, uploaded))


def _each_array(function, value):
    if isinstance(value, Likelihood):  # it stays on the host
        return value
    if isinstance(value, tuple):
        return getattr(value, "_make", tuple)(_each_array(function, item) for item in value)
    return function(value) if hasattr(value, "dtype") else value


def new_molecules(rng, shape, count, side):
    """Not yet fitted, and with their grid. The first four lie on the image's corners."""
    height, width, bits = shape
    yx = np.vstack([[(0, 0), (1, 1), (0, 1), (1, 0)], rng.random((count, 2))])[:count] * [height - 1, width - 1]
    rows, columns = -(-height // side), -(-width // side)
    square = (yx // side) @ [columns, 1]
    packed = packed_zeros(np, count, bits)
    molecules = unpacked(packed)
    molecules.yx[:] = yx[square.argsort()]
    molecules.width[:] = 1.3
    molecules.existence[:] = 1
    return packed, NeighbourGrid(np.searchsorted(np.sort(square), np.arange(rows * columns + 1)), rows, columns, side)
