"""The ways in which a round or a colour may lie, from the stiffest to the most flexible, and their arithmetic.

A motion is nodes (row, column, 2): what lies at p in the common frame lies at p + motion(p) in the round.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from skimage.transform import SimilarityTransform

from napari_mfish._core.arrays import Floats
from napari_mfish._core.experiment import Bit
from napari_mfish._core.nodes import at_points, node_positions
from napari_mfish._core.polynomials import POWERS, TERMS, centre_of, radius_of
from napari_mfish._core.results import Registration, RoundRegistration
from napari_mfish._core.settings import CorrectionSettings
from napari_mfish._imaging.smooth_maps import Family, Samples, SmoothMap, fit_map

_NO_CHANGE = Family("none", np.zeros((0, TERMS, 2)))
# The sizes that are usual, which hold back only what the landmarks leave open. All but the first are in field radii.
_SHIFT = 1000.0  # pixels
_TURN = 0.1
_STRETCH = 0.02
_SHEAR = 0.005
_LENS = 0.002
_WARPS = (0.3, 0.9, 2.7, 8.0, 24.0)  # pixels
_HARMLESS = 0.08  # pixels, as a root mean square; a molecule wanders further between rounds
_NEGLIGIBLE = 0.01  # pixels
_INVERSE_STEPS = 8


def fit_motion(
    samples: Samples, shape: tuple[int, int], allowed: CorrectionSettings, *, or_none: bool = False
) -> SmoothMap:
    families = [_NO_CHANGE] * or_none + _families(shape)[: 3 if allowed.rotation else 1]
    return fit_map(samples, shape, families, _WARPS if allowed.warp else (), _HARMLESS)


def fit_distortion(samples: Samples, shape: tuple[int, int], allowed: CorrectionSettings) -> SmoothMap:
    """A colour's shift, and what its optics add on the camera."""
    return fit_map(samples, shape, [_NO_CHANGE, *_families(shape)[: None if allowed.colour_distortion else 1]])


def _families(shape: tuple[int, int]) -> list[Family]:
    radius = radius_of(shape)
    unit = np.eye(2 * TERMS).reshape(TERMS, 2, TERMS, 2)  # by term, and by the axis along which it moves
    y = POWERS.index((1, 0))
    x = POWERS.index((0, 1))
    yyy, yyx, yxx, xxx = (POWERS.index((power, 3 - power)) for power in (3, 2, 1, 0))
    turn = radius * _TURN * (unit[x, 0] - unit[y, 1])
    stretch = radius * _STRETCH * (unit[y, 0] + unit[x, 1])
    shears = radius * _SHEAR * np.array([unit[y, 0] - unit[x, 1], unit[x, 0] + unit[y, 1]])
    barrel = radius * _LENS * (unit[yyy, 0] + unit[yxx, 0] + unit[yyx, 1] + unit[xxx, 1])
    curves = radius * _LENS * unit[[sum(powers) > 1 for powers in POWERS]].reshape(-1, TERMS, 2)
    added = {"shift": _SHIFT * unit[0], "similarity": [turn, stretch], "affine": shears, "barrel": [barrel]}
    added["cubic"] = curves
    shapes = list(added.values())
    return [Family(name, np.concatenate(shapes[: index + 1])) for index, name in enumerate(added)]


def moved_back(yx: Floats, motion: Floats) -> Floats:
    """The places in the common frame that the motion takes to `yx`."""
    places = yx
    for _ in range(_INVERSE_STEPS):
        before = places
        places = yx - at_points(motion, places)
        if np.abs(places - before).max(initial=0) < _NEGLIGIBLE:
            break
    return places


def from_first_bit(motion: Floats, shape: tuple[int, int]) -> Floats:
    """Nodes (row, column, bit, 2) of any common frame, carried over to that of the first bit's image."""
    nodes = node_positions(shape)
    places = moved_back(nodes, motion[:, :, 0])
    carried = at_points(motion, places)
    return carried - carried[:, :, :1]


def described(registration: Registration, bits: Sequence[Bit]) -> Registration:
    """With each round's kind of transform, rotation, scale and largest warp, as its motion now has them."""
    shape = registration.shape
    inside = np.minimum(node_positions(shape), np.maximum(np.subtract(shape, 1), 1)).reshape(-1, 2)
    places = (inside - centre_of(shape))[:, ::-1]  # scikit-image takes (x, y)
    linear = np.column_stack([np.ones(len(places)), places])
    rounds = [bit.round for bit in bits]

    def describe(known: RoundRegistration) -> RoundRegistration:
        motion = at_points(registration.motion[:, :, rounds.index(known.round)], inside)[:, ::-1]
        moved = places + motion
        similarity = SimilarityTransform.from_estimate(places, moved)
        affine = linear @ np.linalg.lstsq(linear, moved)[0]
        left = {
            "none": motion,
            "shift": motion - motion.mean(axis=0),
            "similarity": similarity(places) - moved,
            "affine": affine - moved,
        }
        largest = {name: float(np.linalg.norm(gaps, axis=1).max()) for name, gaps in left.items()}
        return replace(
            known,
            transform=next((name for name, gap in largest.items() if gap < _NEGLIGIBLE), "warp"),
            rotation=float(np.degrees(similarity.rotation)),
            scale=float(similarity.scale),
            largest_warp=largest["similarity"],
        )

    return replace(registration, rounds=tuple(map(describe, registration.rounds)))
