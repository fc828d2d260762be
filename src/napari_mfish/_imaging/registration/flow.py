"""Where each part of a round has gone, when it lies too far from the other rounds for its nearest spots to be its own.

Every square of the field weighs all offsets by how well its landmarks would then find partners. One square holds too
few to decide, so neighbours are tied together as a Markov random field, and solved by belief propagation. Optical flow
on the images cannot do this: two rounds share under half of their spots, and each spot is narrower than the offset.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import ndimage, sparse

from napari_mfish._core.arrays import Floats, Ints

_REACH = 14  # pixels
_SQUARE = 32  # pixels
_MOST_SQUARES = 64  # along a side
_TOLERANCE = 0.9  # pixels between partners, with the rounding of both and the bend within a square
_SHARE = 0.4  # of the landmarks, which are taken to have a partner
_STEPS = (1.0, 2.5)  # pixels between the offsets of neighbouring squares: where the tissue is calm, and where not
_PULL = 25.0  # pixels; a weak preference of each square for staying
_SWEEPS = 2
_NEAR = 2  # pixels from the likeliest offset, within which belief counts as its own
_LEAST_OFFSET = 1.0  # pixels; pairing reaches this far by itself, and without a flow's errors
_FLOOR = 1e-9  # of a belief, which keeps clear of slow denormals

_OFFSETS = np.arange(-_REACH, _REACH + 1, dtype=np.float32)
_GAPS = _OFFSETS[:, None] - _OFFSETS
_TRANSITION = sum(np.exp(-0.5 * np.minimum((_GAPS / step) ** 2, 30)) / step for step in _STEPS)


class Flow:
    def __init__(self, places: Floats, others: Floats, density: Floats, shape: tuple[int, int]) -> None:
        """`density` is that of the `others` around each of the `places`."""
        self._side = max(_SQUARE, max(shape) / _MOST_SQUARES)
        self._grid = tuple(int(size // self._side) + 1 for size in shape)
        beliefs = _propagated(self._likelihoods(places, others, density, shape)).reshape(-1, *_GAPS.shape)
        likeliest = np.unravel_index(beliefs.reshape(len(beliefs), -1).argmax(axis=1), _GAPS.shape)
        down, across = (np.abs(_GAPS[index]) <= _NEAR for index in likeliest)
        near = beliefs * down[:, :, None] * across[:, None]
        self._sureness = near.sum(axis=(1, 2))
        sums = np.column_stack([near.sum(axis=2) @ _OFFSETS, near.sum(axis=1) @ _OFFSETS])
        self._offsets = sums / self._sureness[:, None]
        self._offsets[np.abs(self._offsets).max(axis=1) < _LEAST_OFFSET] = 0

    def at(self, places: Floats) -> tuple[Floats, Floats]:
        """The offset at each place, and the probability that it is about right."""
        squares = self._squares(places)
        return self._offsets[squares], self._sureness[squares]

    def _squares(self, places: Floats) -> Ints:
        squares = tuple((places // self._side).astype(np.intp).T)
        return np.asarray(np.ravel_multi_index(squares, self._grid, mode="clip"))

    def _likelihoods(self, places: Floats, others: Floats, density: Floats, shape: tuple[int, int]) -> Floats:
        """(row, column, offset along y, offset along x), each square's scaled to a peak of 1."""
        drawn = np.zeros(np.add(shape, 2 * _REACH), np.float32)
        np.add.at(drawn, tuple(np.rint(others).astype(np.intp).T + _REACH), 1)
        drawn = ndimage.gaussian_filter(drawn, _TOLERANCE, truncate=3)
        ratios = sliding_window_view(drawn, _GAPS.shape)[tuple(np.rint(places).astype(np.intp).T)]
        ratios *= (_SHARE / (1 - _SHARE) / density).astype(np.float32)[:, None, None]
        count = len(places)
        members = (np.ones(count, np.float32), (self._squares(places), np.arange(count)))
        logs = sparse.csr_array(members, (np.prod(self._grid), count)) @ np.log1p(ratios.reshape(count, -1))
        logs -= ((_OFFSETS[:, None] ** 2 + _OFFSETS**2) / (2 * _PULL**2)).ravel()
        logs -= logs.max(axis=1, keepdims=True)
        likelihoods: Floats = np.exp(np.maximum(logs, np.float32(np.log(_FLOOR))))
        return likelihoods.reshape(*self._grid, *_GAPS.shape)


def _propagated(likelihoods: Floats) -> Floats:
    """Each square's belief, from messages that run along all rows and then along all columns."""
    along_columns = np.ones_like(likelihoods)
    for _ in range(_SWEEPS):
        along_rows = _from_both_ends((likelihoods * along_columns).swapaxes(0, 1)).swapaxes(0, 1)
        along_columns = _from_both_ends(likelihoods * along_rows)
    beliefs = likelihoods * along_rows * along_columns
    beliefs /= beliefs.sum(axis=(2, 3), keepdims=True)
    return beliefs


def _from_both_ends(chains: Floats) -> Floats:
    """What the squares before and after it, along the first axis, say of each."""
    said = np.ones_like(chains)
    for steps in range(len(chains)), range(len(chains) - 1, -1, -1):
        message = np.ones_like(chains[0])
        for step in steps:
            said[step] *= message
            message = _TRANSITION @ (chains[step] * message) @ _TRANSITION
            message /= message.max(axis=(1, 2), keepdims=True)
    said /= said.max(axis=(2, 3), keepdims=True)
    return np.maximum(said, _FLOOR, out=said)
