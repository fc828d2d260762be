"""Maps of the cytoplasm and the nuclei, which autofluorescence and DAPI follow, as each image of a field shows them."""

from collections.abc import Sequence

import numpy as np
from scipy.ndimage import map_coordinates

from napari_mfish._core.arrays import Floats
from napari_mfish._simulation.cells import Cells
from napari_mfish._simulation.motion import Pose

_MAP_STEP = 2  # pixels between the samples of a map, which is smooth
_POSE_STEP = 8  # pixels between the points at which a pose is inverted; it is smoother still


class CompartmentMaps:
    """Computed once for the field of this `shape` at this `corner` of the tissue, and `reach` pixels around it.

    Its methods give (2, y, x): how far each pixel lies within the cytoplasm and within a nucleus, from 0 to 1.
    """

    def __init__(self, cells: Cells, corner: Floats, shape: tuple[int, int], reach: float) -> None:
        self._shape = shape
        self._border = np.ceil(reach) + 2 * _MAP_STEP
        grid = _grid([np.arange(-self._border, size + self._border, _MAP_STEP) for size in shape])
        location = cells.locate(grid.reshape(-1, 2) + corner)
        self._maps = np.stack([location.cytoplasm, location.nucleus], dtype=np.float32).reshape(2, *grid.shape[:2])

    def shifted(self, pose: Pose) -> Floats:
        """Follows the pose's shift alone, which is quick."""
        sources = [np.arange(size) - shift for size, shift in zip(self._shape, pose.shift, strict=True)]
        return _resample(self._maps, [(source + self._border) / _MAP_STEP for source in sources])

    def deformed(self, pose: Pose) -> Floats:
        """Follows the whole pose."""
        nodes = _grid([np.arange(0.0, size + 2 * _POSE_STEP, _POSE_STEP) for size in self._shape])
        node_sources = pose.inverse(nodes.reshape(-1, 2)).T.reshape(2, *nodes.shape[:2])
        samples = [np.arange(0, size + _MAP_STEP, _MAP_STEP) / _POSE_STEP for size in self._shape]
        in_maps = (_resample(node_sources, samples) + self._border) / _MAP_STEP
        maps = np.stack([map_coordinates(map_, in_maps, order=1, mode="nearest") for map_ in self._maps])
        return _resample(maps, [np.arange(size) / _MAP_STEP for size in self._shape])


def _grid(axes: list[Floats]) -> Floats:
    return np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1)


def _resample(maps: Floats, axes: Sequence[Floats]) -> Floats:
    """(maps, y, x), interpolated at fractional rows and columns."""
    for axis in axes:
        below, fraction = np.divmod(axis, 1)
        row = below.astype(np.intp)
        weight = fraction.astype(np.float32)[:, None]
        maps = maps[:, row] * (1 - weight) + maps[:, row + 1] * weight
        maps = maps.swapaxes(1, 2)  # the other axis is next
    return maps
