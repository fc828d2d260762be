"""Registering a field: beads or a stain give the first guess, and the molecules themselves decide."""

from collections.abc import Sequence

import numpy as np

from napari_mfish._core.experiment import Bit, Field, bits_of_round
from napari_mfish._core.findings import Finding
from napari_mfish._core.progress import Progress, part
from napari_mfish._core.results import Registration, RoundRegistration
from napari_mfish._core.settings import Settings
from napari_mfish._imaging.registration.fiducials import choose_reference, register_fiducials
from napari_mfish._imaging.registration.frame import CONVERGED, ROUGHLY_CONVERGED, CommonFrame
from napari_mfish._imaging.registration.initialisation import add_rounds
from napari_mfish._imaging.registration.landmarks import Landmarks
from napari_mfish._imaging.registration.refinement import (
    refit_colours,
    refit_rounds,
    refit_split_groups,
    refit_within_colours,
    restart_warps,
)
from napari_mfish._imaging.registration.transforms import RoundTransform, described, from_first_bit

_MOST_PASSES = 6  # over all rounds and colours; a calm field needs one
_RESTART_PASSES = (1, 3)  # those that begin by looking for a better optimum; each leaves passes in which to converge
_FEWEST_TO_REPORT = 25  # landmarks in a round, for its failure to register to mean anything where most rounds fail

# The share of the work that is done when each step starts.
_ADDING_START = 0.3
_REFINING_START = 0.6


def register(
    field: Field, landmarks: Landmarks, settings: Settings, progress: Progress
) -> tuple[Registration, list[Finding]]:
    """Each bit's motion and distortion, and a finding about each round that failed.

    Parameters
    ----------
    field
        Its beads and stains are read here.
    landmarks
        Of all its usable bits.
    settings
        Its `registration` and `corrections` are read.
    progress
        Called with the share done and what is being done.
    """
    _, height, width = field.images[0].shape
    reference = choose_reference(field, settings.registration)
    if reference.name == "none":
        return Registration.at_rest((height, width), len(field.bits)), []
    guesses = register_fiducials(reference.images, (height, width), settings) if reference.images else {}

    progress(_ADDING_START, "Registering the rounds")
    frame = CommonFrame(field, landmarks, settings.corrections)
    add_rounds(frame, guesses, settings)
    if refit_colours(frame) > ROUGHLY_CONVERGED:
        refit_within_colours(frame)
    _refine(frame, part(progress, _REFINING_START, 1.0))

    registration = _registration(frame, field.bits, reference.name if guesses else "spots")
    return registration, [_failure(field, index, settings) for index in _failed_rounds(frame)]


def _refine(frame: CommonFrame, progress: Progress) -> None:
    for index in range(_MOST_PASSES):
        progress(index / _MOST_PASSES, "Following the tissue")
        if index in _RESTART_PASSES:
            restart_warps(frame)
            refit_split_groups(frame)
        round_movement = refit_rounds(frame)
        colour_movement = refit_colours(frame)
        if max(round_movement, colour_movement) < CONVERGED:
            break


def _registration(frame: CommonFrame, bits: Sequence[Bit], reference: str) -> Registration:
    """A round that failed is left where it is."""
    transforms = dict.fromkeys(sorted(frame.rounds), RoundTransform.identity(frame.shape)) | frame.transforms
    motion = np.stack([transforms[bit.round].motion for bit in bits], axis=2)
    distortion = np.array([frame.distortions[bit.colour] for bit in bits])
    # A colour's shift counts as motion.
    motion += distortion[:, 0]
    distortion[:, 0] = 0
    rounds = tuple(RoundRegistration(index, each.error, each.pairs) for index, each in transforms.items())
    motion = from_first_bit(motion, frame.shape)
    registration = Registration(frame.shape, motion, distortion, np.zeros(len(bits)), reference, rounds)
    return described(registration, bits)


def _failed_rounds(frame: CommonFrame) -> list[int]:
    if len(frame.rounds) == 1:
        return []
    most_registered = 2 * len(frame.transforms) > len(frame.rounds)
    fewest = 1 if most_registered else _FEWEST_TO_REPORT
    return sorted(index for index, own in frame.rounds.items() if index not in frame.transforms and own.sum() >= fewest)


def _failure(field: Field, index: int, settings: Settings) -> Finding:
    bits = bits_of_round(field.bits, index)
    names = ", ".join(field.bits[bit].name for bit in bits)
    rotation = " and 5 degrees" if settings.corrections.rotation else ""
    text = (
        f"Round {index} ({names}) failed to register and was left where it is: it matches no other round within "
        f"{settings.registration.max_shift} px{rotation}. Check that its images belong to this field, or raise the "
        "largest shift."
    )
    return Finding("registration", "check", text, bits=bits)
