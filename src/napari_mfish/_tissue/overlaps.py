"""Shares out the overlaps of fields, so that every place in the tissue belongs to one field.

Positions here are (y, x) in pixels of the whole tissue.
"""

from collections.abc import Callable, Mapping

import numpy as np

from napari_mfish._core.arrays import Bools, Floats, Ints

TWIN_DISTANCE = 2.0  # pixels or planes within which two fields' calls of one word are the same molecule


class Layout:
    def __init__(
        self, origins: Mapping[int, tuple[float, float]], shapes: Mapping[int, tuple[int, ...]], pixel_size: float
    ) -> None:
        # Rounding lets two fields agree on which of them a pixel on their seam belongs to.
        self.corner = {fov: np.round(np.array(origins[fov][::-1]) / pixel_size, 6) for fov in shapes}
        self.size = {fov: np.array(shape[-2:]) for fov, shape in shapes.items()}
        self._fovs = np.array(list(shapes))
        self._low = np.array(list(self.corner.values()))
        self._high = self._low + np.array(list(self.size.values()))

    def shared_area(self, fov: int) -> Floats:
        """The share of this field that each field covers too. Fields at one position have none of their own."""
        low, high = self.corner[fov], self.corner[fov] + self.size[fov]
        area = (np.minimum(self._high, high) - np.maximum(self._low, low)).clip(0).prod(axis=1)
        return np.where((self._low == low).all(axis=1), 0.0, area / max(self.size[fov].prod(), 1))

    def neighbours(self, fov: int) -> list[int]:
        return sorted(self._fovs[self.shared_area(fov) > 0].tolist())

    def owns(self, fov: int, y: Floats, x: Floats) -> Bools:
        """Whether these places lie deeper inside this field than inside any other: seams halve the overlaps."""
        depth = self._depth(fov, y, x)
        owned = np.ones(depth.shape, dtype=bool)
        for other in self.neighbours(fov):
            rival = self._depth(other, y, x)
            owned &= (rival == 0) | (depth > rival if other < fov else depth >= rival)
        return owned

    def counted(self, fov: int, calls_of: Callable[[int], tuple[Floats, Ints]]) -> Bools:
        """Which of a field's calls it counts. `calls_of` gives any field's positions (z, y, x) and words."""
        own = self._placed(fov, *calls_of(fov))
        neighbours = self.neighbours(fov)
        if not neighbours:
            return np.ones(len(own), dtype=bool)
        # Two fields place one molecule a little apart, perhaps across the seam. Both go by the mean position.
        total, seen = np.zeros((len(own), 2)), np.zeros((len(own), 1))
        for other in sorted([fov, *neighbours]):
            rows, twins = (slice(None), own) if other == fov else self._twins(fov, own, other, calls_of)
            total[rows] += twins[:, 1:3]
            seen[rows] += 1
        return self.owns(fov, *(total / seen).T)

    def _placed(self, fov: int, zyx: Floats, word: Ints) -> Floats:
        """The word is a fourth axis, so that only calls of one word are ever near each other."""
        return np.column_stack([zyx + np.r_[0, self.corner[fov]], word * (2 * TWIN_DISTANCE)])

    def _twins(
        self, fov: int, own: Floats, other: int, calls_of: Callable[[int], tuple[Floats, Ints]]
    ) -> tuple[Ints, Floats]:
        from scipy.spatial import KDTree

        theirs = self._placed(other, *calls_of(other))
        theirs = theirs[self._depth(fov, theirs[:, 1], theirs[:, 2]) > 0]
        rows = np.flatnonzero(self._depth(other, own[:, 1], own[:, 2]) > 0)
        distance, nearest = KDTree(theirs).query(own[rows], distance_upper_bound=TWIN_DISTANCE)
        found = np.isfinite(distance)
        return rows[found], theirs[nearest[found]]

    def _depth(self, fov: int, y: Floats, x: Floats) -> Floats:
        (top, left), (height, width) = self.corner[fov] - 0.5, self.size[fov]
        down, across = np.minimum(y - top, top + height - y), np.minimum(x - left, left + width - x)
        return np.asarray(down.clip(0) * across.clip(0))
