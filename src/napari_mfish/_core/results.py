"""What each stage gives: AlignedField -> Spots -> Model -> Calls.

Positions are (z, y, x): the plane, then sub-pixel row and column in the first bit's image.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Self

import numpy as np

from napari_mfish._core.arrays import Bools, Floats, Ints
from napari_mfish._core.experiment import Field
from napari_mfish._core.findings import Check, Finding, warnings_of
from napari_mfish._core.nodes import at_points, node_counts, node_positions
from napari_mfish._core.polynomials import TERMS, centre_of, terms_at

_LARGEST_GAIN = 10.0


@dataclass(frozen=True)
class RoundRegistration:
    """How one round lies against the first bit's, and how well that is known."""

    round: int
    remaining_error: float | None  # median pixels between landmarks that did not fit the transform and their partners
    landmarks: int  # how many found a partner
    transform: str = "none"  # the most flexible that the data called for: none, shift, similarity, affine or warp
    rotation: float = 0.0  # degrees, from x towards y
    scale: float = 1.0
    largest_warp: float = 0.0  # pixels, beyond the shift, rotation and scale
    focus: float = 0.0  # planes by which the tissue lies further up the stack, beyond any offset of its colours


@dataclass(frozen=True, eq=False)
class Registration:
    """What lies at p in the first bit's image lies at s + distortion(s) in another's, where s = p + motion(p)."""

    shape: tuple[int, int]  # of the first bit's image
    motion: Floats  # nodes (row, column, bit, 2) as (y, x): of the slide and the tissue, and each colour's shift
    distortion: Floats  # (bits, TERMS, 2) polynomials on the camera: of each colour's optics
    focus: Floats  # (bits,) in planes: what lies at plane z in the first bit's image lies at z + focus in each bit's
    reference: str  # what gave the first guess: beads, stain, spots or none
    rounds: tuple[RoundRegistration, ...] = ()

    @classmethod
    def at_rest(cls, shape: tuple[int, int], bits: int) -> Self:
        motion = np.zeros((*node_counts(shape), bits, 2))
        return cls(shape, motion, np.zeros((bits, TERMS, 2)), np.zeros(bits), "none")

    @cached_property
    def sources(self) -> Floats:
        """Nodes (row, column, bit, 2): where each lies in each bit's image."""
        sources: Floats = node_positions(self.shape)[:, :, None] + self.motion
        for bit in np.flatnonzero(self.distortion.any(axis=(1, 2))):
            sources[:, :, bit] += terms_at(sources[:, :, bit], self.shape) @ self.distortion[bit]
        return sources

    @property
    def shifts(self) -> Floats:
        """(bits, 2) as (y, x): how far the field's centre has moved in each bit."""
        centre = centre_of(self.shape)
        return at_points(self.motion, centre)


@dataclass(frozen=True, eq=False)
class AlignedField:
    """A field and how to read it."""

    field: Field  # with its faulty pixels repaired
    registration: Registration
    spot_width: float  # Gaussian sigma in pixels, as measured
    usable: Bools  # (bits,) False for a dead or saturated bit
    findings: tuple[Finding, ...]
    noise: "PixelNoise"
    extents: tuple[tuple[slice, slice], ...]  # each bit's rows and columns, without any padding of zeros
    faulty_pixels: Ints  # (pixels, 2) as (y, x) on the camera
    clump_spectrum: Floats | None = None  # (bits,) of what shines in every bit, in proportion to counts
    # The rest is learnt from decoded molecules, and is None until then, or where there is nothing to correct.
    illumination: Floats | None = None  # (TERMS,) polynomial on the camera: the log of a molecule's brightness
    staining: Floats | None = None  # nodes (row, column, bit): the log of each bit's own gain
    unstained: Floats | None = None  # nodes (row, column, bit): positive where the bit is missing

    @cached_property
    def gain(self) -> Floats | None:
        """Nodes (row, column, bit): the factor on a molecule's light there, from the illumination and the staining."""
        sources = self.registration.sources
        on_camera = sources.clip(0, np.subtract(self.registration.shape, 1))
        logs = np.zeros(sources.shape[:3]) if self.staining is None else self.staining.copy()
        for bit in range(logs.shape[2]):
            if self.field.illumination is not None:
                logs[:, :, bit] += np.log(at_points(self.field.illumination[:, :, bit], on_camera[:, :, bit]))
            elif self.illumination is not None and self.illumination.any():
                logs[:, :, bit] += terms_at(on_camera[:, :, bit], self.registration.shape) @ self.illumination
        return np.exp(logs).clip(1 / _LARGEST_GAIN, _LARGEST_GAIN).astype(np.float32) if logs.any() else None

    @property
    def shifts(self) -> Floats:
        return self.registration.shifts

    @property
    def reference(self) -> str:
        return self.registration.reference

    @property
    def warnings(self) -> tuple[str, ...]:
        return warnings_of(self.findings)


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

    mixture: Mixture  # used by gmm, map, mle and moffitt
    prior: Floats  # (words,) sums to 1
    soft: Mapping[str, Floats]  # used by soft: its fitted parameters by name
    findings: tuple[Finding, ...]
    checks: tuple[Check, ...] = ()

    @property
    def warnings(self) -> tuple[str, ...]:
        return warnings_of(self.findings)


@dataclass(frozen=True, eq=False)
class FieldCorrections:
    """What was mended in one field. Empty for a table of spots, and in a result folder of version 1."""

    rounds: tuple[RoundRegistration, ...] = ()  # after correction from the confident calls
    unstained: tuple[float, ...] = ()  # for each bit, the share of the field in which a bubble left it missing
    faulty_pixels: Ints = field(default_factory=lambda: np.zeros((0, 2), np.int32))  # as in AlignedField


@dataclass(frozen=True, eq=False)
class Calls:
    """Every decoded spot of one field, whatever its posterior, so that q is only a mask."""

    fov: int
    zyx: Floats  # (calls, 3); z is a fraction of planes, and may lie about one beyond either end of the stack
    candidates: Ints  # (calls, 3) rows of the codebook, best first; -1 where there are fewer
    probabilities: Floats  # (calls, 3) their genes' posteriors; what is missing from 1 is other words, or no molecule
    intensities: Floats  # (calls, bits) as the decoder saw them, in camera counts
    shifts: Floats  # (bits, 2) as in AlignedField, after correction from the confident calls
    findings: tuple[Finding, ...]  # with those of the field's alignment
    backend: str = ""  # which back end ran, and why
    corrections: FieldCorrections = field(default_factory=FieldCorrections)
    checks: tuple[Check, ...] = ()
    doubt: Floats | None = None  # (calls,) the share of such calls that the checks count as wrong; None if unchecked

    @property
    def word(self) -> Ints:
        return self.candidates[:, 0]

    @property
    def posterior(self) -> Floats:
        return self.probabilities[:, 0]

    @property
    def warnings(self) -> tuple[str, ...]:
        return warnings_of(self.findings)
