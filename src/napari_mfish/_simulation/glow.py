"""The smooth light of the cytoplasm and the nuclei, as each image of a field shows it."""

import numpy as np

from napari_mfish._core.arrays import Floats
from napari_mfish._simulation.motion import Pose
from napari_mfish._simulation.tissue import Cells

_STEP = 2  # the glow is smooth, so it is computed on a coarser grid
_POSE_STEP = 8  # and a pose is smoother still


class Glow:
    """Computed once for a field and `reach` pixels around it. Its methods give (cytoplasm or nucleus, y, x)."""

    def __init__(self, cells: Cells, corner: Floats, shape: tuple[int, int], reach: float) -> None:
        self._shape = shape
        self._border = np.ceil(reach) + 2 * _STEP
        grid = _grid([np.arange(-self._border, size + self._border, _STEP) for size in shape])
        _, cytoplasm, nucleus = cells.at(grid.reshape(-1, 2) + corner)
        self._maps = np.stack([cytoplasm, nucleus], dtype=np.float32).reshape(2, *grid.shape[:2])

    def shifted(self, pose: Pose) -> Floats:
        """Follows the shift alone, which is quick."""
        moves = zip(self._shape, pose.shift, strict=True)
        return _resample(self._maps, [(np.arange(size) - move + self._border) / _STEP for size, move in moves])

    def deformed(self, pose: Pose) -> Floats:
        from scipy.ndimage import map_coordinates

        nodes = _grid([np.arange(0.0, size + 2 * _POSE_STEP, _POSE_STEP) for size in self._shape])
        sources = pose.source(nodes.reshape(-1, 2)).T.reshape(2, *nodes.shape[:2])
        sources = _resample(sources, [np.arange(0, size + _STEP, _STEP) / _POSE_STEP for size in self._shape])
        where = (sources + self._border) / _STEP
        maps = np.stack([map_coordinates(map_, where, order=1, mode="nearest") for map_ in self._maps])
        return _resample(maps, [np.arange(size) / _STEP for size in self._shape])


def _grid(axes: list[Floats]) -> Floats:
    return np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1)


def _resample(maps: Floats, axes: list[Floats]) -> Floats:
    """(maps, y, x), interpolated at fractional rows and columns."""
    for axis in axes:
        below, share = np.divmod(axis, 1)
        row = below.astype(np.intp)
        weight = share.astype(np.float32)[:, None]
        maps = (maps[:, row] * (1 - weight) + maps[:, row + 1] * weight).swapaxes(1, 2)  # the other axis is next
    return maps
