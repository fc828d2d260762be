"""What each stage gives: AlignedField -> Spots -> Model -> Calls.

Positions are (z, y, x): the plane, then sub-pixel row and column in the first bit's image.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from napari_mfish._core.arrays import Bools, Floats, Ints
from napari_mfish._core.experiment import Field


@dataclass(frozen=True, eq=False)
class AlignedField:
    """A field and how to read it.

    What lies at p in the first bit lies at p + shift + magnification * (p - centre) in another.
    """

    field: Field
    shifts: Floats  # (bits, 2) as (y, x), in pixels, at the field's centre
    reference: str  # what the rounds were registered on: beads, stain, spots or none
    spot_width: float  # Gaussian sigma in pixels, as measured
    usable: Bools  # (bits,) False for a dead or saturated bit
    warnings: tuple[str, ...]
    magnification: Floats  # (bits,) 0 where there is none
    noise: "PixelNoise"
    extents: tuple[tuple[slice, slice], ...]  # each bit's rows and columns, without any padding of zeros


@dataclass(frozen=True, eq=False)
class PixelNoise:
    """For each bit, a pixel's variance: `variance` up to `level`, and rising by `slope` above it."""

    level: Floats
    variance: Floats
    slope: Floats
    relief: Floats  # how much the background varies, which autofluorescent specks follow from bit to bit


@dataclass(frozen=True, eq=False)
class SpotFilter:
    """One filter's measure of every spot, and its verdict."""

    values: Floats
    cutoff: float
    passed: Bools


@dataclass(frozen=True, eq=False)
class Spots:
    """The peaks of one field, outside the masked regions."""

    zyx: Floats  # (spots, 3)
    intensities: Floats  # (spots, bits) peak height above background, in camera counts
    noise: Floats  # (bits,) typical standard error of an intensity
    scores: Floats  # (spots,) what the peak threshold is compared with
    filters: Mapping[str, SpotFilter]  # by the name of the DetectionSettings field that holds the cut-off

    @property
    def kept(self) -> Bools:
        """The spots that pass every filter, on which the mixtures are fitted."""
        passed = [np.ones(len(self.zyx), bool), *(test.passed for test in self.filters.values())]
        return np.asarray(np.all(passed, axis=0))


@dataclass(frozen=True, eq=False)
class Mixture:
    """The paper's two Gaussians in each bit, on the scale asinh(intensity / scale). Column 0 is off, 1 is on."""

    scale: Floats  # (bits,)
    means: Floats  # (bits, 2)
    sigmas: Floats  # (bits, 2)
    weights: Floats  # (bits, 2)
    thresholds: Floats  # (bits,)
    false_alarm: Floats  # (bits,)
    fallout: Floats  # (bits,)
    misfit: Floats  # (bits,) largest gap between the fitted and the observed distribution function
    poor: Bools  # (bits,)
    sample: Floats  # (spots, bits) the transformed intensities that were fitted, for histograms and QQ plots


@dataclass(frozen=True, eq=False)
class Model:
    """What is fitted once and shared by every field of an experiment."""

    mixture: Mixture  # used by map, mle and moffitt
    prior: Floats  # (words,) sums to 1
    soft: Mapping[str, Floats]  # used by soft: its fitted parameters by name
    warnings: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class Calls:
    """Every decoded spot of one field, whatever its posterior, so that q is only a mask."""

    fov: int
    zyx: Floats  # (calls, 3)
    candidates: Ints  # (calls, 3) rows of the codebook, best first; -1 where there are fewer
    probabilities: Floats  # (calls, 3) their posteriors; what is missing from 1 is other words, or no molecule
    intensities: Floats  # (calls, bits) as the decoder saw them, in camera counts
    shifts: Floats  # (bits, 2) as in AlignedField, after correction from the confident calls
    warnings: tuple[str, ...]
    backend: str = ""  # which back end ran, and why

    @property
    def word(self) -> Ints:
        return self.candidates[:, 0]

    @property
    def posterior(self) -> Floats:
        return self.probabilities[:, 0]
