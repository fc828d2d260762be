"""Bringing the rounds into the common frame one by one, since all together are a blur until each is in place."""

from collections.abc import Mapping

import numpy as np

from napari_mfish._core.arrays import Floats
from napari_mfish._core.settings import Settings
from napari_mfish._imaging.registration.frame import LEAST_LOG_RATIO, CommonFrame
from napari_mfish._imaging.registration.search import bin_size_for, search_rigid
from napari_mfish._imaging.registration.transforms import RoundTransform

_MOST_SEEDS = 3  # rounds from which to try to start; the one with most landmarks may itself be faulty
_FEWEST_LANDMARKS = 4  # on each side, for a search to be able to tell a match from an accident
_SMALLEST_BIN = 2  # pixels, so that partners mostly fall in one bin
_WIDER_BINS = 3  # times the bin, for a round that is too warped to match in the first


def add_rounds(frame: CommonFrame, guesses: Mapping[int, RoundTransform], settings: Settings) -> None:
    """Start from one round, and add each that matches those before it, until none does.

    Parameters
    ----------
    frame
        With no members yet. It is changed in place.
    guesses
        By round, what the fiducials gave. A round whose landmarks match nothing keeps its guess.
    settings
        The largest shift and the switch for rotation are read.
    """
    # Rounds with many landmarks share many, and make the surest start.
    order = sorted(frame.rounds, key=lambda index: -frame.rounds[index].sum())
    seeds = [index for index in order if index in guesses] if guesses else order
    for seed in seeds[:_MOST_SEEDS]:
        frame.set_transform(seed, guesses.get(seed, RoundTransform.identity(frame.shape)))
        _grow(frame, order, guesses, settings)
        if len(frame.transforms) > 1:
            break
        frame.remove_round(seed)
    for index in guesses.keys() - frame.transforms.keys():
        frame.set_transform(index, guesses[index])


def _grow(frame: CommonFrame, order: list[int], guesses: Mapping[int, RoundTransform], settings: Settings) -> None:
    """Each new member may give another round its partners. Searching is slow, so it waits until no guess holds."""
    bin_size = max(bin_size_for(frame.shape), _SMALLEST_BIN)
    while waiting := [index for index in order if index not in frame.transforms]:
        members = len(frame.transforms)
        for index in waiting:
            if index in guesses:
                frame.add_round(index, guesses[index])
        if len(frame.transforms) > members:
            continue
        for index in waiting:
            if not _add_by_search(frame, index, bin_size, settings):
                _add_by_search(frame, index, bin_size * _WIDER_BINS, settings)
        if len(frame.transforms) == members:
            return


def _add_by_search(frame: CommonFrame, index: int, bin_size: int, settings: Settings) -> bool:
    moving = frame.undistorted[frame.rounds[index]]
    fixed = frame.fixed_positions(frame.active)
    if min(len(moving), len(fixed)) < _FEWEST_LANDMARKS:
        return False
    match = search_rigid(
        _binned_image(fixed, frame.shape, bin_size),
        _binned_image(moving, frame.shape, bin_size),
        bin_size,
        settings.registration.max_shift,
        rotation=settings.corrections.rotation,
    )
    # A Bonferroni correction: the further a match lies, the more nearer ones there were that might have been false.
    comparisons = (1 + np.sum(match.shift**2)) * (1 + abs(match.angle) * max(frame.shape))
    return frame.add_round(index, RoundTransform(match.motion(frame.shape)), LEAST_LOG_RATIO + np.log(comparisons))


def _binned_image(yx: Floats, shape: tuple[int, int], bin_size: int) -> Floats:
    """The square root of each bin's count, so that a crowd of points counts for little more than one."""
    edges = [np.arange(0, side + bin_size, bin_size) - 0.5 for side in shape]
    counts: Floats = np.histogramdd(yx, edges)[0]
    return np.sqrt(counts)
