"""Independent streams of random numbers, and smooth random functions of position."""

from dataclasses import dataclass
from enum import IntEnum
from typing import Self

import numpy as np

from napari_mfish._core.arrays import Floats

_WAVES = 8
_WAVE_NUMBERS = (1.0, 2.0)  # radians for each length: points one length apart then correlate by about a half


class Stream(IntEnum):
    """Each trouble has numbers of its own, so that turning it on leaves the rest of a scene as it was."""

    NOISE = 1
    DRIFT = 2
    ROTATION = 3
    STRETCH = 4
    WARP = 5
    STAINING = 6
    FAULTY_PIXELS = 7
    LIPOFUSCIN = 8
    SURROUNDINGS = 9

    def rng(self, seed: int, index: int = 0) -> np.random.Generator:
        return np.random.default_rng([seed, index, self.value])


@dataclass(frozen=True, eq=False)
class Swell:
    """Smooth functions of position, each a sum of plane waves, with a mean of 0."""

    waves: Floats  # (functions, 2, waves) wave vectors
    phases: Floats  # (functions, waves)
    amplitude: float

    @classmethod
    def draw(cls, functions: int, rms: float, length: float, rng: np.random.Generator) -> Self:
        shape = (functions, _WAVES)
        angles = np.pi * (np.arange(_WAVES) + rng.random(shape)) / _WAVES  # spread out, lest the waves form stripes
        numbers = rng.uniform(*_WAVE_NUMBERS, shape) / length
        waves = np.stack([numbers * np.sin(angles), numbers * np.cos(angles)], axis=1)
        return cls(waves, rng.uniform(0, 2 * np.pi, shape), rms * np.sqrt(2 / _WAVES))

    def at(self, yx: Floats) -> Floats:
        """(points, functions)"""
        sums = [np.sin(yx @ waves + phases).sum(axis=1) for waves, phases in zip(self.waves, self.phases, strict=True)]
        values: Floats = self.amplitude * np.column_stack(sums)
        return values
