"""Where each part of a round has gone, when it lies too far from the other rounds for its nearest spots to be its own.

Every square of the field weighs all offsets d by how well its landmarks would then find partners:

    likelihood(d) = product over its landmarks p of  1 + share / (1 - share) x others(p + d) / density(p)

where `others` is a blurred image of the other rounds' landmarks. One square holds too few to decide, so neighbours are
tied together as a Markov random field, and solved by belief propagation. Optical flow on the images cannot do this: two
rounds share under half of their spots, and each spot is narrower than the offset.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import ndimage, sparse

from napari_mfish._core.arrays import Floats, Ints

_REACH = 14  # pixels; the largest offset along each axis, with whose square the time grows
_SQUARE = 32  # pixels; about as far as a warp can be taken for a shift
_MOST_SQUARES = 64  # along a side, which bounds the time and the memory
_TOLERANCE = 0.9  # pixels between partners, with the rounding of both and the warp within a square
_PAIRED_SHARE = 0.4  # of the landmarks, which are taken to have a partner
_STEP_SIGMAS = (1.0, 2.5)  # pixels between the offsets of neighbouring squares: where the tissue is calm, and where not
_PRIOR_SIGMA = 25.0  # pixels; a weak preference of each square for no offset
_SWEEPS = 2  # along the rows and the columns; the second takes what the first found round corners
_MODE_RADIUS = 2  # pixels from the likeliest offset, within which belief counts as its own
_LEAST_OFFSET = 1.0  # pixels; pairing reaches this far by itself, and without a flow's errors
# These two keep the products clear of denormal numbers, which are slow.
_LEAST_BELIEF = 1e-9
_LARGEST_SQUARED_STEP = 30  # in squared sigmas

_OFFSETS = np.arange(-_REACH, _REACH + 1, dtype=np.float32)  # along one axis
_STEPS = _OFFSETS[:, None] - _OFFSETS
_TRANSITION = sum(
    np.exp(-0.5 * np.minimum((_STEPS / sigma) ** 2, _LARGEST_SQUARED_STEP)) / sigma for sigma in _STEP_SIGMAS
)
_WINDOW = (len(_OFFSETS), len(_OFFSETS))


class Flow:
    """An offset for each square of the field, that takes its landmarks to their partners.

    Parameters
    ----------
    moving, fixed
        The round's landmarks and the others', each (landmarks, 2) as (y, x) inside the common frame.
    density
        (moving,): the fixed landmarks for each pixel, around each moving one.
    shape
        The frame's height and width, in pixels.
    """

    def __init__(self, moving: Floats, fixed: Floats, density: Floats, shape: tuple[int, int]) -> None:
        self._side = max(_SQUARE, max(shape) / _MOST_SQUARES)
        self._grid = tuple(int(size // self._side) + 1 for size in shape)
        beliefs = _propagated(self._likelihoods(moving, fixed, density, shape)).reshape(-1, *_WINDOW)

        mode_y, mode_x = np.unravel_index(beliefs.reshape(len(beliefs), -1).argmax(axis=1), _WINDOW)
        is_near = np.abs(_STEPS) <= _MODE_RADIUS
        near_mode = beliefs * is_near[mode_y, :, None] * is_near[mode_x, None, :]
        self._probabilities: Floats = near_mode.sum(axis=(1, 2))
        moments = np.column_stack([near_mode.sum(axis=2) @ _OFFSETS, near_mode.sum(axis=1) @ _OFFSETS])
        self._offsets: Floats = moments / self._probabilities[:, None]
        self._offsets[np.abs(self._offsets).max(axis=1) < _LEAST_OFFSET] = 0

    def offsets_at(self, yx: Floats) -> Floats:
        """(places, 2) in pixels: the posterior mean near the mode, at each of the places `yx`."""
        return self._offsets[self._squares(yx)]

    def probabilities_at(self, yx: Floats) -> Floats:
        """(places,): the probability that the offset at each of the places `yx` is about right."""
        return self._probabilities[self._squares(yx)]

    def _squares(self, yx: Floats) -> Ints:
        row, column = (yx // self._side).astype(np.intp).T
        return np.asarray(np.ravel_multi_index((row, column), self._grid, mode="clip"))

    def _likelihoods(self, moving: Floats, fixed: Floats, density: Floats, shape: tuple[int, int]) -> Floats:
        """(row, column, offset along y, offset along x), with the prior, and each square's scaled to a peak of 1."""
        others = np.zeros(np.add(shape, 2 * _REACH), np.float32)
        np.add.at(others, tuple(np.rint(fixed).astype(np.intp).T + _REACH), 1)
        others = ndimage.gaussian_filter(others, _TOLERANCE, truncate=3)
        y, x = np.rint(moving).astype(np.intp).T
        odds = sliding_window_view(others, _WINDOW)[y, x].reshape(len(moving), -1)  # (landmark, offset)
        odds *= (_PAIRED_SHARE / (1 - _PAIRED_SHARE) / density).astype(np.float32)[:, None]

        in_square = sparse.csr_array(
            (np.ones(len(moving), np.float32), (self._squares(moving), np.arange(len(moving)))),
            shape=(np.prod(self._grid), len(moving)),
        )
        logs = in_square @ np.log1p(odds, out=odds)
        logs -= ((_OFFSETS[:, None] ** 2 + _OFFSETS**2) / (2 * _PRIOR_SIGMA**2)).ravel()
        logs -= logs.max(axis=1, keepdims=True)
        likelihoods: Floats = np.exp(np.maximum(logs, np.float32(np.log(_LEAST_BELIEF))))
        return likelihoods.reshape(*self._grid, *_WINDOW)


def _propagated(likelihoods: Floats) -> Floats:
    """Each square's belief, from messages that run along all rows and then along all columns."""
    along_columns = np.ones_like(likelihoods)
    for _ in range(_SWEEPS):
        along_rows = _chain_messages((likelihoods * along_columns).swapaxes(0, 1)).swapaxes(0, 1)
        along_columns = _chain_messages(likelihoods * along_rows)
    beliefs = likelihoods * along_rows * along_columns
    beliefs /= beliefs.sum(axis=(2, 3), keepdims=True)
    return beliefs


def _chain_messages(chains: Floats) -> Floats:
    """The product of the forward and the backward message into each square, along the first axis.

    message into the next square = T (likelihood x message into this one) T,  with T the transition along one axis
    """
    incoming = np.ones_like(chains)
    forwards = range(len(chains))
    for squares in forwards, reversed(forwards):
        message = np.ones_like(chains[0])
        for square in squares:
            incoming[square] *= message
            message = _TRANSITION @ (chains[square] * message) @ _TRANSITION
            message /= message.max(axis=(1, 2), keepdims=True)
    incoming /= incoming.max(axis=(2, 3), keepdims=True)
    return np.maximum(incoming, _LEAST_BELIEF, out=incoming)
