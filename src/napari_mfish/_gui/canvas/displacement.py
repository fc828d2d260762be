"""A round's displacement as a grid of arrows, magnified so that a small one can be seen."""

import math
from dataclasses import dataclass
from typing import Literal, Self

import numpy as np

from napari_mfish._core.arrays import Floats
from napari_mfish._core.nodes import at_points
from napari_mfish._core.polynomials import centre_of
from napari_mfish._core.results import AlignedField

Part = Literal["without shift", "warp", "whole"]

_ARROWS_ACROSS = 12  # along the field's longer side
_NOTABLE = 3.0  # pixels; a smaller displacement is not magnified to fill the grid, so that it looks small
_NEGLIGIBLE = 0.05  # pixels, below which no arrow is drawn
_ROUND_FACTORS = (1, 2, 3, 5, 7)  # times a power of ten


@dataclass(frozen=True, eq=False)
class Displacement:
    """Arrows from places in the first bit's image towards where they lie in one round, all in pixels as (y, x)."""

    starts: Floats  # (arrows, 2)
    moves: Floats  # (arrows, 2) at their true length
    spacing: float

    @classmethod
    def of_round(cls, aligned: AlignedField, round_: int, part: Part) -> Self:
        registration = aligned.registration
        bit = first_bit(aligned, round_)
        spacing = max(registration.shape) / _ARROWS_ACROSS
        starts = _grid(registration.shape, spacing)
        moves = at_points(registration.motion[:, :, bit], starts)
        if part == "without shift":
            moves = moves - moves.mean(axis=0)  # not the centre's move, which holds the warp there too
        elif part == "warp":
            moves = _beyond_similarity(starts, moves)
        drawn = np.linalg.norm(moves, axis=1) >= _NEGLIGIBLE
        return cls(starts[drawn], moves[drawn], spacing)

    @property
    def longest(self) -> float:
        return float(np.linalg.norm(self.moves, axis=1).max(initial=0))

    @property
    def magnification(self) -> float:
        """The largest round factor at which no arrow reaches beyond its neighbour."""
        room = self.spacing / max(self.longest, _NOTABLE)
        power = math.pow(10, math.floor(math.log10(room)))
        return power * max((factor for factor in _ROUND_FACTORS if factor * power <= room), default=1)

    def vectors(self, planes: int) -> Floats:
        """(arrows, 2, 3): each start and magnified move as (z, y, x), in every plane since all move alike."""
        vectors = np.zeros((planes, len(self.starts), 2, 3))
        vectors[:, :, 0, 0] = np.arange(planes)[:, None]
        vectors[:, :, 0, 1:] = self.starts
        vectors[:, :, 1, 1:] = self.moves * self.magnification
        return vectors.reshape(-1, 2, 3)


def first_bit(aligned: AlignedField, round_: int) -> int:
    """The bit that stands for a round."""
    return [bit.round for bit in aligned.field.bits].index(round_)


def _grid(shape: tuple[int, int], spacing: float) -> Floats:
    counts = [max(round(size / spacing), 1) for size in shape]
    steps = np.indices(counts).reshape(2, -1).T - (np.array(counts) - 1) / 2
    places: Floats = centre_of(shape) + spacing * steps
    return places


def _beyond_similarity(starts: Floats, moves: Floats) -> Floats:
    """What the best shift, rotation and scale leave. In complex numbers these three are a straight line."""
    to_complex = np.array([1j, 1])
    line = np.column_stack([np.ones(len(starts)), starts @ to_complex])
    moved = moves @ to_complex
    left = moved - line @ np.linalg.lstsq(line, moved)[0]
    return np.column_stack([left.imag, left.real])
