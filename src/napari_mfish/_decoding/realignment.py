"""What confident calls say about the registration: a molecule's bits should lie together."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from napari_mfish._core.arrays import Bools, Floats
from napari_mfish._core.experiment import Bit
from napari_mfish._core.nodes import at_points
from napari_mfish._core.polynomials import TERMS, terms_at
from napari_mfish._core.results import AlignedField, Registration
from napari_mfish._core.settings import CorrectionSettings
from napari_mfish._imaging.registration.transforms import (
    described,
    fit_distortion,
    fit_motion,
    from_first_bit,
)
from napari_mfish._imaging.smooth_maps import Samples
from napari_mfish._model import constants
from napari_mfish._model.soft.densities import centroid_variance
from napari_mfish._model.soft.molecules import Molecules

_TINY = 1e-9  # of a weight, so that a molecule with no lit bit has a centre


@dataclass(frozen=True, eq=False)
class _Offsets:
    """Where the light of each bit of each confident molecule lies. Corrections are taken out of it in place."""

    yx: Floats
    offsets: Floats  # (molecules, bits, 2)
    weights: Floats  # (molecules, bits)

    def between(self, these: Bools, others: Bools) -> Samples:
        """How far the light of these bits lies from that of the others, in the molecules that light some of each."""
        own_weight = self.weights[:, these].sum(axis=1)
        other_weight = self.weights[:, others].sum(axis=1)
        rows = (own_weight > 0) & (other_weight > 0)
        offsets = self.offsets[rows]
        weights = self.weights[rows]
        gaps = _centres(offsets[:, these], weights[:, these]) - _centres(offsets[:, others], weights[:, others])
        return Samples(self.yx[rows], gaps, 1 / (1 / own_weight[rows] + 1 / other_weight[rows]))


def realign(
    fields: Sequence[AlignedField],
    by_field: Sequence[Molecules],
    jitter: float,
    allowed: CorrectionSettings,
    *,
    shared: bool,
) -> tuple[list[AlignedField], float]:
    """Refine each field's motion, and, if `shared`, the colours' distortion, which is the same in all fields.

    Also gives the largest move of a bit, as a root mean square in pixels.
    """
    bits = fields[0].field.bits
    registrations = [field.registration for field in fields]
    residuals = {}
    for index, molecules in enumerate(by_field):
        confident = np.flatnonzero(molecules.posterior > constants.CONFIDENT)
        if len(confident) >= constants.REALIGN_FEWEST_CALLS and fields[index].reference != "none":
            step = -(-len(confident) // constants.REALIGN_MOST_CALLS)
            shifts, residuals[index] = _fit_shifts(molecules[confident[::step]], bits, jitter)
            registrations[index] = replace(registrations[index], motion=registrations[index].motion + shifts)
    if shared and residuals:
        change = _fit_distortions(list(residuals.values()), bits, registrations[0].shape, allowed)
        registrations = [_distorted(registration, change) for registration in registrations]
    moved = 0.0
    for index, offsets in residuals.items():
        registrations[index] = _fit_rounds(registrations[index], offsets, bits, allowed)
        moves = at_points(registrations[index].sources - fields[index].registration.sources, offsets.yx)
        moved = max(moved, float(np.sqrt((moves**2).sum(axis=2).mean(axis=0)).max()))
    return [replace(field, registration=each) for field, each in zip(fields, registrations, strict=True)], moved


def _fit_shifts(calls: Molecules, bits: Sequence[Bit], jitter: float) -> tuple[Floats, _Offsets]:
    """Each bit's shift, and the offsets that are left. By reweighted least squares under a normal prior, for

        offset(molecule, bit) = shift(bit) - error(molecule)

    with each molecule's own error eliminated.
    """
    prior_covariance = constants.BIT_SHIFT**2 * np.eye(len(bits))
    prior_covariance += constants.ROUND_SHIFT**2 * same_round(bits) + constants.COLOUR_SHIFT**2 * same_colour(bits)
    offsets = calls.offsets.astype(float)
    precision = 1 / (jitter**2 + centroid_variance(calls.flux, calls.variance, calls.width[:, None]).astype(float))
    full_weights = calls.lit * precision + _TINY
    weights = full_weights
    shifts = np.zeros((len(bits), 2))
    for _ in range(constants.REALIGN_REWEIGHTINGS):
        residuals = offsets - shifts
        residuals -= _centres(residuals, weights)[:, None]
        weights = full_weights / (1 + (residuals**2).sum(axis=2) * precision / constants.OFFSET_FREEDOM)
        normal_matrix = np.diag(weights.sum(axis=0)) - weights.T @ (weights / weights.sum(axis=1, keepdims=True))
        right_side = np.einsum("mb,mba->ba", weights, offsets - _centres(offsets, weights)[:, None])
        shifts = np.linalg.solve(normal_matrix + np.linalg.inv(prior_covariance), right_side)
    lit = (calls.lit > constants.LIKELY) & calls.seen
    return shifts, _Offsets(calls.yx.astype(float), offsets - shifts, weights * lit)


def _centres(offsets: Floats, weights: Floats) -> Floats:
    """(molecules, 2): the weighted mean over each molecule's bits."""
    centres: Floats = np.einsum("mb,mba->ma", weights, offsets) / weights.sum(axis=1, keepdims=True)
    return centres


def _fit_distortions(
    fields: Sequence[_Offsets], bits: Sequence[Bit], shape: tuple[int, int], allowed: CorrectionSettings
) -> Floats:
    """(bits, TERMS, 2). Each colour is compared with those before it."""
    colours = np.array([bit.colour for bit in bits])
    first, *later = dict.fromkeys(colours)
    standard = colours == first
    changes: dict[str, Floats] = {first: np.zeros((TERMS, 2))}
    for colour in later:
        own = colours == colour
        samples = Samples.joined([field.between(own, standard) for field in fields])
        changes[colour] = fit_distortion(samples, shape, allowed).coefficients
        for field in fields:
            field.offsets[:, own] -= (terms_at(field.yx, shape) @ changes[colour])[:, None]
        standard |= own
    return np.array([changes[colour] for colour in colours])


def _distorted(registration: Registration, change: Floats) -> Registration:
    distortion = registration.distortion + change
    distortion[:, 0] = 0
    return replace(registration, motion=registration.motion + change[:, 0], distortion=distortion)


def _fit_rounds(
    registration: Registration, left: _Offsets, bits: Sequence[Bit], allowed: CorrectionSettings
) -> Registration:
    """Each round in turn is turned or bent further, if the calls clearly ask for it."""
    rounds = np.array([bit.round for bit in bits])
    motion = registration.motion.copy()
    for index in np.unique(rounds):
        own = rounds == index
        change = fit_motion(left.between(own, ~own), registration.shape, allowed, or_none=True)
        motion[:, :, own] += change.nodes[:, :, None]
        left.offsets[:, own] -= at_points(change.nodes, left.yx)[:, None]
    motion = from_first_bit(motion, registration.shape)
    return described(replace(registration, motion=motion), bits)


def same_round(bits: Sequence[Bit]) -> Bools:
    """(bits, bits)."""
    rounds = np.array([bit.round for bit in bits])
    same: Bools = rounds[:, None] == rounds
    return same


def same_colour(bits: Sequence[Bit]) -> Bools:
    """(bits, bits); False where the colour is not known."""
    colours = np.array([bit.colour for bit in bits])
    same: Bools = (colours[:, None] == colours) & (colours != "")
    return same
