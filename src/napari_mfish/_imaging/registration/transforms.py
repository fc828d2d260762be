"""The transforms that a round or a colour may need, from the stiffest to the most flexible, and their arithmetic."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import Self

import numpy as np
from skimage.transform import SimilarityTransform

from napari_mfish._core.arrays import Floats
from napari_mfish._core.experiment import Bit
from napari_mfish._core.nodes import at_points, node_counts, node_positions
from napari_mfish._core.polynomials import POWERS, TERMS, centre_of, radius_of
from napari_mfish._core.results import Registration, RoundRegistration
from napari_mfish._core.settings import CorrectionSettings
from napari_mfish._imaging.smooth_maps import Family, Samples, SmoothMap, fit_map

# The priors' standard deviations: sizes that are usual, which hold back only what the landmarks leave open.
_SHIFT = 1000.0  # pixels
_ROTATION = 0.1  # field radii at the field's edge, as are the next three
_SCALING = 0.02
_SHEAR = 0.005
_LENS = 0.002

_WARP_AMPLITUDES = (0.3, 0.9, 2.7, 8.0, 24.0)  # pixels; each about three times the one before
_HARMLESS = 0.08  # pixels, as a root mean square; a molecule wanders further between rounds
_NEGLIGIBLE = 0.01  # pixels; far below the error of a spot's position
_MOST_INVERSE_STEPS = 8  # each cuts the error by the motion's slope, which is a tenth at 5 degrees
_FEWEST_FOR_ERROR = 3  # pairs, for their median to mean anything

_IDENTITY = Family("none", np.zeros((0, TERMS, 2)))


@dataclass(frozen=True, eq=False)
class RoundTransform:
    """Where a round lies, and how well that is known."""

    motion: Floats  # nodes (row, column, 2)
    without_warp: Floats | None = None  # the motion's polynomial alone, where it has a warp
    error: float | None = None  # the median held-out residual, in pixels
    pairs: int = 0  # the expected number of landmarks that have a partner

    @classmethod
    def identity(cls, shape: tuple[int, int]) -> Self:
        """No motion, in an image of this `shape` (height, width)."""
        return cls(np.zeros((*node_counts(shape), 2)))

    @classmethod
    def from_fit(cls, fitted: SmoothMap, probabilities: Floats) -> Self:
        """From a `fitted` motion, and the `probabilities` that each of its samples is a true pair."""
        error = None
        if len(probabilities) >= _FEWEST_FOR_ERROR:
            distances = np.linalg.norm(fitted.residuals, axis=1)
            error = float(np.quantile(distances, 0.5, weights=probabilities, method="inverted_cdf"))
        return cls(fitted.nodes, fitted.without_spline, error, round(float(probabilities.sum())))

    @property
    def is_warped(self) -> bool:
        return self.without_warp is not None


def fit_motion(
    samples: Samples, shape: tuple[int, int], allowed: CorrectionSettings, *, or_none: bool = False
) -> SmoothMap:
    """A shift, a similarity or an affine transform, with or without a warp, as cross-validation chooses.

    Parameters
    ----------
    samples
        Displacements as (y, x) in pixels, at places in the common frame.
    shape
        The image's height and width, in pixels.
    allowed
        Its `rotation` allows the similarity and the affine transform, and its `warp` the warp.
    or_none
        Keep to no motion at all unless a shift is clearly better.
    """
    shift, similarity, affine, *_ = _families(radius_of(shape))
    families = [shift, similarity, affine] if allowed.rotation else [shift]
    if or_none:
        families.insert(0, _IDENTITY)
    return fit_map(samples, shape, families, _WARP_AMPLITUDES if allowed.warp else (), _HARMLESS)


def fit_distortion(samples: Samples, shape: tuple[int, int], allowed: CorrectionSettings) -> SmoothMap:
    """A colour's shift, and what its optics add, up to a cubic polynomial.

    Parameters
    ----------
    samples
        Displacements as (y, x) in pixels, at places on the camera.
    shape
        The image's height and width, in pixels.
    allowed
        Its `colour_distortion` allows more than a shift.
    """
    families = _families(radius_of(shape))
    return fit_map(samples, shape, [_IDENTITY, *(families if allowed.colour_distortion else families[:1])])


@cache  # making them takes longer than fitting one to a few landmarks
def _families(radius: float) -> tuple[Family, ...]:
    """For a field of this radius, in pixels. Each holds the one before it."""

    def dy(y: int = 0, x: int = 0) -> Floats:
        """A displacement along y, in proportion to these powers of y and x."""
        return np.outer(np.eye(TERMS)[POWERS.index((y, x))], (1, 0))

    def dx(y: int = 0, x: int = 0) -> Floats:
        return dy(y, x)[:, ::-1]

    shift = [_SHIFT * dy(), _SHIFT * dx()]
    similarity = [*shift, radius * _ROTATION * (dy(x=1) - dx(y=1)), radius * _SCALING * (dy(y=1) + dx(x=1))]
    affine = [*similarity, radius * _SHEAR * (dy(y=1) - dx(x=1)), radius * _SHEAR * (dy(x=1) + dx(y=1))]
    barrel = [*affine, radius * _LENS * (dy(y=3) + dy(y=1, x=2) + dx(y=2, x=1) + dx(x=3))]
    cubic = [*barrel, *(radius * _LENS * along(y, x) for y, x in POWERS if y + x > 1 for along in (dy, dx))]
    bases = {"shift": shift, "similarity": similarity, "affine": affine, "barrel": barrel, "cubic": cubic}
    return tuple(Family(name, np.array(basis)) for name, basis in bases.items())


def moved_back(yx: Floats, motion: Floats) -> Floats:
    """The places p with  p + motion(p) = yx,  by iterating  p = yx - motion(p).

    Parameters
    ----------
    yx
        (..., 2) in pixels of the round's image.
    motion
        Nodes (row, column, 2).
    """
    positions = yx
    for _ in range(_MOST_INVERSE_STEPS):
        before = positions
        positions = yx - at_points(motion, positions)
        if np.abs(positions - before).max(initial=0) < _NEGLIGIBLE:
            break
    return positions


def from_first_bit(motion: Floats, shape: tuple[int, int]) -> Floats:
    """The same motions, in the frame of the first bit's image, so that the first is zero.

    Parameters
    ----------
    motion
        Nodes (row, column, bit, 2) in any common frame.
    shape
        The image's height and width, in pixels.
    """
    in_common_frame = moved_back(node_positions(shape), motion[:, :, 0])
    at_new_nodes = at_points(motion, in_common_frame)
    return at_new_nodes - at_new_nodes[:, :, :1]


def described(registration: Registration, bits: Sequence[Bit]) -> Registration:
    """With each round's kind of transform, rotation, scale and largest warp, as its motion has them.

    Parameters
    ----------
    registration
        Of one field.
    bits
        That field's. A round is described by the motion of its first bit.
    """
    last_pixel = np.maximum(np.subtract(registration.shape, 1), 1)
    yx = np.minimum(node_positions(registration.shape), last_pixel).reshape(-1, 2)
    xy = (yx - centre_of(registration.shape))[:, ::-1]  # the order that scikit-image takes
    bit_rounds = [bit.round for bit in bits]
    rounds = []
    for each in registration.rounds:
        displacements = at_points(registration.motion[:, :, bit_rounds.index(each.round)], yx)
        rounds.append(_described_round(each, xy, displacements[:, ::-1]))
    return replace(registration, rounds=tuple(rounds))


def _described_round(known: RoundRegistration, xy: Floats, displacements: Floats) -> RoundRegistration:
    """Its kind is the stiffest transform whose least-squares fit leaves next to nothing."""
    moved = xy + displacements
    similarity = SimilarityTransform.from_estimate(xy, moved)
    linear_terms = np.column_stack([np.ones(len(xy)), xy])
    residuals = {
        "none": displacements,
        "shift": displacements - displacements.mean(axis=0),
        "similarity": similarity(xy) - moved,
        "affine": linear_terms @ np.linalg.lstsq(linear_terms, moved)[0] - moved,
    }
    largest = {name: float(np.linalg.norm(each, axis=1).max()) for name, each in residuals.items()}
    return replace(
        known,
        transform=next((name for name, distance in largest.items() if distance < _NEGLIGIBLE), "warp"),
        rotation=float(np.degrees(similarity.rotation)),
        scale=float(similarity.scale),
        largest_warp=largest["similarity"],
    )
