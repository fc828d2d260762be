"""Rounds moved against each other on purpose, so that no molecule stays whole and every call is a chance meeting.

The colours of a round move together, and not far, which keeps the specks that they share and the local density.
"""

import math
from collections.abc import Sequence

import numpy as np

from napari_mfish._backends.interface import Backend
from napari_mfish._core.arrays import Floats, Ints
from napari_mfish._core.experiment import Bit
from napari_mfish._imaging.tile_stacks import TileStack

_STEP = 3  # blocks between any two rounds, which is about seven spot widths


def displace_rounds(backend: Backend, stack: TileStack, bits: Sequence[Bit]) -> None:
    """In place, to the points of a turned lattice, so that no two rounds keep their rows or their columns."""
    rounds = _round_indices(bits)
    block = stack.first.block
    for bit, index in enumerate(rounds.tolist()):
        row, column = divmod(index, math.ceil(math.sqrt(rounds.max() + 1)))
        down = _STEP * row + column
        across = _STEP * column - row
        for tile in stack.planes:
            tile.signal[..., bit] = backend.xp.roll(tile.signal[..., bit], (down * block, across * block), (0, 1))
            tile.variance[..., bit] = backend.xp.roll(tile.variance[..., bit], (down, across), (0, 1))


def displace_rows(values: Floats, bits: Sequence[Bit]) -> Floats:
    """(spots, bits), with each round taken from another of the spots nearby in the table."""
    rows = (np.arange(len(values))[:, None] + _round_indices(bits)) % max(len(values), 1)
    return np.take_along_axis(values, rows, axis=0)


def _round_indices(bits: Sequence[Bit]) -> Ints:
    return np.unique([bit.round for bit in bits], return_inverse=True)[1]
