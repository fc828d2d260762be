"""Shares out the overlaps of fields, so that every place in the tissue belongs to one field.

Positions here are (y, x) in pixels of the whole tissue.
"""

from collections.abc import Callable, Mapping

import numpy as np

from napari_mfish._core.arrays import Bools, Floats, Ints

# Gives a field's calls: their positions (calls, 3) as (z, y, x) in its own planes and pixels, and their words (calls,).
CallReader = Callable[[int], tuple[Floats, Ints]]

_SAME_MOLECULE = 2.0  # pixels or planes within which two fields' calls of one word are the same molecule
_CORNER_DECIMALS = 6  # of a pixel: rounding lets two fields agree on which of them a pixel on their seam belongs to
_YX = slice(1, 3)  # the columns of a placed call that hold y and x


class Layout:
    """Where the fields lie, and which of them owns each place."""

    def __init__(
        self, origins: Mapping[int, tuple[float, float]], shapes: Mapping[int, tuple[int, ...]], pixel_size: float
    ) -> None:
        """By field, `origins` are (x, y) in µm and `shapes` are (z, y, x). `pixel_size` is in µm."""
        self.corner = {fov: np.round(np.array(origins[fov][::-1]) / pixel_size, _CORNER_DECIMALS) for fov in shapes}
        self.size = {fov: np.array(shape[-2:]) for fov, shape in shapes.items()}
        self._fovs = np.array(list(shapes))
        self._low = np.array(list(self.corner.values()))
        self._high = self._low + np.array(list(self.size.values()))

    def shared_area(self, fov: int) -> Floats:
        """(fields,) the share of this field that each covers too. Fields at one position are taken not to overlap."""
        low = self.corner[fov]
        high = low + self.size[fov]
        sides = (np.minimum(self._high, high) - np.maximum(self._low, low)).clip(0)
        same_position = (self._low == low).all(axis=1)
        return np.where(same_position, 0.0, sides.prod(axis=1) / max(self.size[fov].prod(), 1))

    def neighbours(self, fov: int) -> list[int]:
        """The fields that overlap this one, in ascending order."""
        return sorted(self._fovs[self.shared_area(fov) > 0].tolist())

    def owns(self, fov: int, y: Floats, x: Floats) -> Bools:
        """Whether these places lie deeper inside this field than inside any other: seams halve the overlaps.

        `y` and `x` broadcast together. A tie goes to the field with the lower number.
        """
        depth = self._depth(fov, y, x)
        owned = np.ones(depth.shape, dtype=bool)
        for other in self.neighbours(fov):
            other_depth = self._depth(other, y, x)
            is_deeper = depth > other_depth if other < fov else depth >= other_depth
            owned &= is_deeper | (other_depth == 0)
        return owned

    def counted(self, fov: int, calls_of: CallReader) -> Bools:
        """(calls,) which of a field's calls it counts, and does not leave to a neighbour."""
        own = self._placed(fov, calls_of)
        neighbours = self.neighbours(fov)
        if not neighbours:
            return np.ones(len(own), dtype=bool)
        # Two fields place one molecule a little apart, perhaps across the seam. Both go by the mean position, summed
        # in one order so that they round alike.
        total = np.zeros((len(own), 2))
        sightings = np.zeros((len(own), 1))
        for other in sorted([fov, *neighbours]):
            if other == fov:
                total += own[:, _YX]
                sightings += 1
            else:
                rows, yx = self._also_seen(fov, own, other, calls_of)
                total[rows] += yx
                sightings[rows] += 1
        y, x = (total / sightings).T
        return self.owns(fov, y, x)

    def _placed(self, fov: int, calls_of: CallReader) -> Floats:
        """(calls, 4): z, y and x in the tissue, and the word as a fourth axis, so that only calls of one are near."""
        zyx, word = calls_of(fov)
        offset = np.array([0, *self.corner[fov]])
        return np.column_stack([zyx + offset, word * (2 * _SAME_MOLECULE)])

    def _also_seen(self, fov: int, own: Floats, other: int, calls_of: CallReader) -> tuple[Ints, Floats]:
        """The rows of a field's placed calls that another field made too, and the (y, x) that it gave them."""
        from scipy.spatial import KDTree

        theirs = self._placed(other, calls_of)
        theirs = theirs[self._depth(fov, *theirs[:, _YX].T) > 0]
        rows = np.flatnonzero(self._depth(other, *own[:, _YX].T) > 0)
        distance, nearest = KDTree(theirs).query(own[rows], distance_upper_bound=_SAME_MOLECULE)
        found = np.isfinite(distance)
        return rows[found], theirs[nearest[found], _YX]

    def _depth(self, fov: int, y: Floats, x: Floats) -> Floats:
        """The product of the distances to the field's nearest edge in y and in x; 0 outside it."""
        top, left = self.corner[fov] - 0.5
        height, width = self.size[fov]
        depth_y = np.minimum(y - top, top + height - y)
        depth_x = np.minimum(x - left, left + width - x)
        return np.asarray(depth_y.clip(0) * depth_x.clip(0))
