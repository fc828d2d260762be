"""What confident calls say about the registration: a molecule's bits should lie together."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from napari_mfish._backends import layout as at
from napari_mfish._core.arrays import Bools, Floats
from napari_mfish._core.experiment import Bit
from napari_mfish._core.nodes import at_points
from napari_mfish._core.polynomials import TERMS, terms_at
from napari_mfish._core.results import AlignedField, Registration
from napari_mfish._core.settings import CorrectionSettings
from napari_mfish._decoding.learning import offset_variance
from napari_mfish._decoding.solver import Found
from napari_mfish._imaging.registration.transforms import (
    described,
    fit_distortion,
    fit_motion,
    from_first_bit,
)
from napari_mfish._imaging.smooth_maps import Samples

_CONFIDENT = 0.7
_FEWEST = 10  # confident calls, for a field to be moved
_MOST_CALLS = 12_000
_REWEIGHTINGS = 3
_FREEDOM = 4  # of the Student density of a bit's offset
# Pixels by which a bit may still be off: by itself, with its round and with its colour.
_OWN_SHIFT = 0.03
_ROUND_SHIFT = 0.2
_COLOUR_SHIFT = 0.5


@dataclass(frozen=True, eq=False)
class _Offsets:
    """Where the light of each bit of each confident molecule lies. Corrections are taken out of it in place."""

    yx: Floats
    offsets: Floats  # (molecules, bits, 2)
    weights: Floats  # (molecules, bits)

    def between(self, these: Bools, others: Bools) -> Samples:
        """How far the light of these bits lies from that of the others, in the molecules that light some of each."""
        weights = np.array([self.weights[:, group].sum(axis=1) for group in (these, others)])
        rows = weights.min(axis=0) > 0
        own, other = (
            np.einsum("mb,mba->ma", self.weights[rows][:, group], self.offsets[rows][:, group]) / total[rows, None]
            for group, total in zip((these, others), weights, strict=True)
        )
        return Samples(self.yx[rows], own - other, 1 / (1 / weights[:, rows]).sum(axis=0))


def realign(
    fields: Sequence[AlignedField], founds: Sequence[Found], jitter: float, allowed: CorrectionSettings, *, shared: bool
) -> tuple[list[AlignedField], float]:
    """Mend each field's motion, and, if `shared`, the colours' distortion, which is the same in all fields.

    Also gives the largest move of a bit, as a root mean square in pixels.
    """
    bits = fields[0].field.bits
    registrations = [field.registration for field in fields]
    measured, moved = {}, 0.0
    for index, found in enumerate(founds):
        confident = found[found.chances[:, 0] > _CONFIDENT]
        if len(confident) >= _FEWEST and fields[index].reference != "none":
            sample = confident[np.arange(0, len(confident), -(-len(confident) // _MOST_CALLS))]
            shifts, measured[index] = _without_shifts(sample, bits, jitter)
            registrations[index] = replace(registrations[index], motion=registrations[index].motion + shifts)
    if shared and measured:
        change = _distortion_left(list(measured.values()), bits, registrations[0].shape, allowed)
        registrations = [_distorted(registration, change) for registration in registrations]
    for index, offsets in measured.items():
        registration = registrations[index] = _bent(registrations[index], offsets, bits, allowed)
        moves = at_points(registration.sources - fields[index].registration.sources, offsets.yx)
        moved = max(moved, float(np.sqrt((moves**2).sum(axis=2).mean(axis=0)).max()))
    return [replace(field, registration=each) for field, each in zip(fields, registrations, strict=True)], moved


def _without_shifts(found: Found, bits: Sequence[Bit], jitter: float) -> tuple[Floats, _Offsets]:
    """Least squares for offset = the bit's shift - the molecule's own error, with that error eliminated."""
    same_round, same_colour = alike(bits)
    covariance = _OWN_SHIFT**2 * np.eye(len(bits)) + _ROUND_SHIFT**2 * same_round + _COLOUR_SHIFT**2 * same_colour
    offsets = found.bits[:, [at.OFFSET_Y, at.OFFSET_X]].transpose(0, 2, 1).astype(float)
    precision = 1 / (jitter**2 + offset_variance(found).astype(float))
    trusting = found.bits[:, at.LIT] * precision + 1e-9
    weights = trusting
    shifts = np.zeros((len(bits), 2))

    def centred(values: Floats) -> Floats:
        centre: Floats = np.einsum("mb,mba->ma", weights, values) / weights.sum(axis=1, keepdims=True)
        return values - centre[:, None]

    for _ in range(_REWEIGHTINGS):  # this discounts the bits that a stray has pulled aside
        weights = trusting / (1 + (centred(offsets - shifts) ** 2).sum(axis=2) * precision / _FREEDOM)
        coupling = np.diag(weights.sum(axis=0)) - weights.T @ (weights / weights.sum(axis=1, keepdims=True))
        forces = np.einsum("mb,mba->ba", weights, centred(offsets))
        shifts = np.linalg.solve(coupling + np.linalg.inv(covariance), forces)
    lit = (found.bits[:, at.LIT] > 0.5) & (found.bits[:, at.VARIANCE] < at.BLIND)
    return shifts, _Offsets(found.zyx[:, 1:].astype(float), offsets - shifts, weights * lit)


def _distortion_left(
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


def _bent(registration: Registration, left: _Offsets, bits: Sequence[Bit], allowed: CorrectionSettings) -> Registration:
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


def alike(bits: Sequence[Bit]) -> tuple[Bools, Bools]:
    """(bits, bits): which are of one round, and which of one known colour."""
    rounds = np.array([bit.round for bit in bits])
    colours = np.array([bit.colour for bit in bits])
    return rounds[:, None] == rounds, (colours[:, None] == colours) & (colours != "")
