"""Arguments for the kernels, made on the host and run on any back end."""

import numpy as np

from napari_mfish._backends import layout as at
from napari_mfish._backends.layout import Cells, Molecules


def answers(backend, kernel, *arguments, times=1):
    """What the kernel returns, and its arguments afterwards, on the host."""

    def upload(array):
        return backend.upload(array.astype(np.float32 if array.dtype.kind == "f" else np.int32))

    uploaded = _each_array(upload, arguments)
    for _ in range(times):
        result = getattr(backend, kernel)(*uploaded)
    return _each_array(backend.download, (result, uploaded))


def _each_array(function, value):
    if isinstance(value, tuple):
        return getattr(value, "_make", tuple)(_each_array(function, item) for item in value)
    return function(value) if hasattr(value, "dtype") else value


def molecules_in_cells(rng, shape, count, cell_size):
    """Newly found molecules. The first four lie on the image's corners."""
    height, width, bits = shape
    yx = np.vstack([[(0, 0), (1, 1), (0, 1), (1, 0)], rng.random((count, 2))])[:count] * [height - 1, width - 1]
    rows, columns = -(-height // cell_size), -(-width // cell_size)
    cell = (yx // cell_size) @ [columns, 1]
    state = np.zeros((count, at.STATE_COLUMNS))
    state[:, [at.Y, at.X]], state[:, at.WIDTH], state[:, at.EXISTS] = yx[cell.argsort()], 1.3, 1
    molecules = Molecules(state, np.full((count, at.CANDIDATES), -1), np.zeros((count, at.BIT_ROWS, bits)))
    return molecules, Cells(np.searchsorted(np.sort(cell), np.arange(rows * columns + 1)), rows, columns, cell_size)
