"""Registering the rounds: on beads or a stain, checked against the spots, or on the spots alone."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import TypeVar

import numpy as np

from napari_mfish._core.arrays import Bools, Floats
from napari_mfish._core.errors import InputError
from napari_mfish._core.experiment import Field, Volume
from napari_mfish._core.settings import RegistrationSettings
from napari_mfish._core.threads import Item, Outcome, on_threads
from napari_mfish._imaging.correlation import Correlator, Spectrum
from napari_mfish._imaging.pixels import Crop, central, extent, overlap, project, spot_contrast

Key = TypeVar("Key")
_FIDUCIAL_SIDES = (512, 2048)  # the larger crop is read only if the smaller has too few beads
_MOST_CHANCE = 1e-3  # that a shift as small would lay as many unrelated spots on each other
_FEWEST_TO_JUDGE = 25  # spots in a round, for its failure to register to mean anything where most rounds fail
_DISAGREEMENT = 1.0  # pixels; smaller errors of the beads are mended later, from the calls
_LARGEST_COLOUR_SHIFT = 10


def register(
    field: Field, contrasts: Sequence[Floats], usable: Bools, settings: RegistrationSettings
) -> tuple[Floats, str, list[str]]:
    """Each bit's shift, what it was measured on, and a sentence about each round that failed."""
    reference, fiducials = _choose_reference(field, settings)
    if reference == "none":
        return np.zeros((len(field.bits), 2)), reference, []
    shifts = _on_fiducials(fiducials, settings.max_shift) if fiducials else {}
    if not shifts:
        reference = "spots"

    correlator = Correlator(contrasts[0].shape)
    spectra = _each(correlator.spectrum, {index: image for index, image in enumerate(contrasts) if usable[index]})
    rounds = _sums(spectra, [bit.round for bit in field.bits])
    on_spots = _on_spots(correlator, rounds, shifts, settings.max_shift)
    for index, shift in on_spots.items():
        if reference != "beads" or index not in shifts or np.hypot(*(shift - shifts[index])) > _DISAGREEMENT:
            shifts[index] = shift
    fewest = 0 if 2 * len(shifts) > len(rounds) else _FEWEST_TO_JUDGE
    failed = [
        index
        for index, spectrum in rounds.items()
        if index not in shifts and len(rounds) > 1 and len(correlator.spots(spectrum)) >= fewest
    ]

    by_bit = np.array([shifts.get(bit.round, np.zeros(2)) for bit in field.bits])
    moved = {index: correlator.moved_back(spectrum, by_bit[index]) for index, spectrum in spectra.items()}
    colours = _sums(moved, [bit.colour for bit in field.bits])
    first = next(iter(colours.values()))
    for colour, spectrum in list(colours.items())[1:]:
        between = _spot_shift(correlator, first, spectrum, _LARGEST_COLOUR_SHIFT)
        if between is not None and np.hypot(*between) > _DISAGREEMENT:
            by_bit[[bit.colour == colour for bit in field.bits]] += between
    return by_bit - by_bit[0], reference, [_failure(field, index, settings) for index in failed]


def _choose_reference(field: Field, settings: RegistrationSettings) -> tuple[str, Mapping[int, Volume]]:
    rounds = {bit.round for bit in field.bits}
    stains: dict[str, dict[int, Volume]] = {}
    for stain in field.stains:
        if stain.round in rounds:
            stains.setdefault(stain.name, {})[stain.round] = stain.volume
    offered = {
        "beads": {index: field.beads[index] for index in sorted(rounds) if index in field.beads},
        "stain": next((images for images in stains.values() if len(images) == len(rounds)), {}),
    }
    if settings.reference == "auto":
        return next(((name, images) for name, images in offered.items() if images), ("spots", {}))
    if settings.reference in offered and not offered[settings.reference]:
        missing = "bead images" if settings.reference == "beads" else "stain that is imaged in every round"
        raise InputError(f"The input has no {missing} to register on; choose auto or spots.")
    return settings.reference, offered.get(settings.reference, {})


def _on_fiducials(images: Mapping[int, Volume], largest: int) -> dict[int, Floats]:
    """The shifts of the rounds that match the first, or the second if nothing matches the first."""
    shifts: dict[int, Floats] = {}
    whole = overlap([extent(volume) for volume in images.values()])
    for side in _FIDUCIAL_SIDES:
        crop = central(whole, max(side, 4 * largest))
        contrasts = _each(partial(_contrast, crop), images)
        first = next(iter(contrasts.values()))
        if all(np.array_equal(image, first) for image in contrasts.values()):
            return {}  # one picture filed under every round says nothing
        shape = first.shape
        correlator = Correlator(shape)
        spectra = _each(
            correlator.spectrum, {index: image for index, image in contrasts.items() if image.shape == shape}
        )
        for anchor in list(spectra)[:2]:
            matches = _each(partial(correlator.match, spectra[anchor], largest=largest), spectra)
            shifts = {
                index: match.shift
                for index, match in matches.items()
                if match.height > 6 and (match.coefficient > 0.6 or match.lead > 1.5)
            }
            if len(shifts) > 1:
                break
        if len(shifts) == len(images) or crop == whole:
            break
    return shifts if len(shifts) > 1 else {}


def _on_spots(
    correlator: Correlator, rounds: Mapping[int, Spectrum], guesses: Mapping[int, Floats], largest: int
) -> dict[int, Floats]:
    """A molecule shines in several rounds, so each round matches the sum of the others."""

    def against_others(shifts: Mapping[int, Floats], wanted: Sequence[int]) -> dict[int, Floats]:
        moved = {index: correlator.moved_back(rounds[index], shift) for index, shift in shifts.items()}
        total = np.sum(list(moved.values()), axis=0)
        found = on_threads(lambda i: _spot_shift(correlator, total - moved.get(i, 0), rounds[i], largest), wanted)
        return {index: shift for index, shift in zip(wanted, found, strict=True) if shift is not None}

    if len(rounds) < 2:
        return {}
    start = {index: guesses.get(index, np.zeros(2)) for index in rounds}
    found = against_others(start, list(rounds))
    shifts = {index: shift for index, shift in found.items() if np.hypot(*(shift - start[index])) <= _DISAGREEMENT}
    if len(shifts) == len(rounds):
        return shifts
    if 2 * len(shifts) <= len(rounds):
        # The guesses are of no use: grow outwards from one round, the first that any other matches.
        seeds = ({index: start[index]} for index in list(rounds)[:3])
        shifts = next((seed for seed in seeds if against_others(seed, [i for i in rounds if i not in seed])), {})
    while shifts and (joined := against_others(shifts, [index for index in rounds if index not in shifts])):
        shifts |= joined
    return shifts | against_others(shifts, list(shifts)) if shifts else {}


def _spot_shift(correlator: Correlator, fixed: Spectrum, moving: Spectrum, largest: int) -> Floats | None:
    match = correlator.match(fixed, moving, largest)
    if match.height <= 5.5 or match.lead <= 1.3:
        return None
    chance = correlator.chance_of_coinciding(fixed, correlator.moved_back(moving, match.shift))
    return match.shift if chance * (1 + np.sum(match.shift**2)) < _MOST_CHANCE else None


def _contrast(crop: Crop, volume: Volume) -> Floats:
    return spot_contrast(project(volume, crop))


def _each(work: Callable[[Item], Outcome], items: Mapping[int, Item]) -> dict[int, Outcome]:
    return dict(zip(items, on_threads(work, items.values()), strict=True))


def _sums(spectra: Mapping[int, Spectrum], keys: Sequence[Key]) -> dict[Key, Spectrum]:
    sums: dict[Key, Spectrum] = {}
    for index, spectrum in spectra.items():
        sums[keys[index]] = sums.get(keys[index], 0) + spectrum
    return sums


def _failure(field: Field, index: int, settings: RegistrationSettings) -> str:
    names = ", ".join(bit.name for bit in field.bits if bit.round == index)
    return (
        f"Round {index} ({names}) failed to register and was left where it is: it matches no other round within "
        f"{settings.max_shift} px. Check that its images belong to this field, or raise the largest shift."
    )
