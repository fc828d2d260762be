"""Where the specimen lies in each image: how the stage moves it, the tissue deforms and the lens displaces colours."""

from dataclasses import dataclass

import numpy as np

from napari_mfish._core.arrays import Floats
from napari_mfish._core.experiment import Bit
from napari_mfish._simulation.chance import Stream, Swell
from napari_mfish._simulation.knobs import ByRound, Drift, Scene

_BARREL_LIMIT = 2.0  # squared half-diagonals; unchecked, a cubic would fold distant tissue back into view
_INVERSION_STEPS = 8  # each shrinks the error by the slope of the warp
_REACH_NODES = 9  # along each side of a field


@dataclass(frozen=True, eq=False)
class Pose:
    """The map from a field's first image to another of its images."""

    corner: Floats  # of the field in the tissue
    centre: Floats
    shift: Floats
    turn: Floats  # (2, 2) rotation and stretch, to the right of a row of (y, x)
    zoom: float = 1.0
    barrel: float = 0.0  # pixels inwards at the camera's corner
    warp: Swell | None = None

    def place(self, yx: Floats) -> Floats:
        if self.warp is not None:
            yx = yx + self.warp.at(yx + self.corner)
        placed: Floats = (yx - self.centre) @ self.turn * self.zoom + self.centre + self.shift
        if self.barrel:
            half_diagonal = np.hypot(*self.centre)
            radial = (placed - self.centre) / half_diagonal
            placed -= self.barrel * radial * (radial**2).sum(axis=1, keepdims=True).clip(max=_BARREL_LIMIT)
        return placed

    def source(self, yx: Floats) -> Floats:
        """The inverse of `place`."""
        back = np.linalg.inv(self.turn * self.zoom)
        source = yx.astype(float)
        for _ in range(_INVERSION_STEPS):
            source += (yx - self.place(source)) @ back
        return source


class Motion:
    """The poses of one field."""

    def __init__(self, scene: Scene, bits: tuple[Bit, ...], seed: int, fov: int) -> None:
        rounds = bits[-1].round + 1
        corner = field_corner(scene, fov)
        centre = np.subtract(scene.shape, 1) / 2
        rng = Stream.DRIFT.rng(seed, fov)
        bead_drifts = _from_first(scene.drift, (rounds, 2), rng)
        drifts = bead_drifts + _from_first(scene.hidden_drift, (rounds, 2), rng)
        angles = np.radians(_from_first(scene.rotation, (rounds,), Stream.ROTATION.rng(seed, fov)))
        scales = 1 + _from_first(scene.stretch, (rounds,), Stream.STRETCH.rng(seed, fov))
        cos = scales * np.cos(angles)
        sin = scales * np.sin(angles)
        turns = np.array([[cos, -sin], [sin, cos]]).transpose(2, 0, 1)
        warps = [_warp(scene, seed, round_) for round_ in range(rounds)]

        def pose(round_: int, colour: int) -> Pose:
            return Pose(
                corner,
                centre,
                shift=drifts[round_] + np.multiply(colour, scene.chromatic_shift),
                turn=turns[round_],
                zoom=1 + scene.chromatic_magnification * colour,
                barrel=scene.chromatic_distortion * colour,
                warp=warps[round_],
            )

        self._shape = scene.shape
        self.bits = [pose(bit.round, colour) for bit, colour in zip(bits, colours_of(bits), strict=True)]
        self.stains = [pose(round_, 0) for round_ in range(rounds)]
        self.beads = [Pose(corner, centre, drift, turn) for drift, turn in zip(bead_drifts, turns, strict=True)]

    def reach(self) -> float:
        """About how far beyond the field's edge, in pixels, any of its images sees."""
        axes = (np.linspace(0, size - 1, _REACH_NODES) for size in self._shape)
        nodes = np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, 2)
        sources = np.concatenate([pose.source(nodes) for pose in (*self.bits, *self.beads)])
        return float(np.abs(sources - sources.clip(0, np.subtract(self._shape, 1))).max())


def field_corner(scene: Scene, fov: int) -> Floats:
    """Where a field's first pixel lies in the tissue, as (y, x)."""
    stride = np.subtract(scene.shape, scene.overlap)
    return np.multiply(divmod(fov, scene.grid[1]), stride, dtype=float)


def colours_of(bits: tuple[Bit, ...]) -> list[int]:
    """Each bit's place in its round."""
    rounds = [bit.round for bit in bits]
    return [index - rounds.index(round_) for index, round_ in enumerate(rounds)]


def _from_first(knob: Drift | ByRound, shape: tuple[int, ...], rng: np.random.Generator) -> Floats:
    moves = rng.normal(0, knob, shape) if np.ndim(knob) == 0 else np.reshape(knob, shape).astype(float)
    from_first: Floats = moves - moves[0]
    return from_first


def _warp(scene: Scene, seed: int, round_: int) -> Swell | None:
    """One for all fields, so that they agree where they overlap."""
    if not scene.warp or round_ == 0:
        return None
    return Swell.draw(2, scene.warp, scene.warp_length, Stream.WARP.rng(seed, round_))
