"""Improving a registration: refitting rounds and colours in turn, and three ways out of a local optimum.

Each function changes the common `frame` that it is given.
"""

from dataclasses import replace

import numpy as np

from napari_mfish._core.arrays import Bools
from napari_mfish._imaging.registration.frame import CONVERGED, MOST_STEPS, ROUGHLY_CONVERGED, CommonFrame, movement_of
from napari_mfish._imaging.registration.matching import Pairs
from napari_mfish._imaging.registration.splits import split_groups
from napari_mfish._imaging.registration.transforms import from_first_bit

_FEWEST_TO_SPLIT = 4  # rounds: two on each side
_MOST_SPLITS = 3  # that are tried in one pass, which bounds its time


def refit_rounds(frame: CommonFrame) -> float:
    """Fit each round to all the others. Gives the largest movement, in pixels."""
    first_round = next(iter(frame.rounds))
    largest = 0.0
    for index in frame.rounds:
        if index in frame.transforms:
            largest = max(largest, frame.refit_round(index))
            if index == first_round:
                _adopt_frame_of(frame, index)
    return largest


def _adopt_frame_of(frame: CommonFrame, reference: int) -> None:
    """A warp that all rounds share is none, and each would otherwise have to fit it."""
    order = [reference, *(index for index in frame.transforms if index != reference)]
    motions = from_first_bit(np.stack([frame.transforms[index].motion for index in order], axis=2), frame.shape)
    for column, index in enumerate(order):
        frame.set_transform(index, replace(frame.transforms[index], motion=motions[:, :, column]))


def refit_colours(frame: CommonFrame) -> float:
    """Fit each colour to those before it; the first bit's is the standard. Gives the largest movement, in pixels."""
    first, *later = frame.colours
    earlier = frame.colours[first].copy()
    before = frame.positions.copy()
    for colour in later:
        pairs = frame.pair(frame.colours[colour], earlier)
        if pairs is not None:
            frame.fit_colour(colour, pairs)
        earlier |= frame.colours[colour]
    displacements = frame.positions - before
    return max((movement_of(displacements[frame.colours[colour]]) for colour in later), default=0.0)


def refit_within_colours(frame: CommonFrame) -> None:
    """Where a few genes abound, a round may have moved by the offset between two colours that they light.

    Pairs within one colour cannot be misled so. The rounds are fitted to those alone, and then the colours again.
    """
    for _ in range(MOST_STEPS):
        for index in list(frame.transforms)[1:]:
            by_colour = [frame.pair_round(index, among=of_colour) for of_colour in frame.colours.values()]
            if matched := [pairs for pairs in by_colour if pairs is not None]:
                frame.fit_round(index, Pairs.joined(matched))
        if refit_colours(frame) < CONVERGED:
            break


def restart_warps(frame: CommonFrame) -> None:
    """Fit each warp again from none, and keep the likelier of the two.

    A round that was added early had few partners, and may have warped a part of itself out of their reach.
    """
    for index, before in list(frame.transforms.items()):
        if before.without_warp is not None:
            to_beat = frame.log_ratio(index)
            matched = frame.add_round(index, replace(before, motion=before.without_warp))
            if not matched or frame.log_ratio(index) <= to_beat:
                frame.set_transform(index, before)


def refit_split_groups(frame: CommonFrame) -> None:
    """Rounds that are out of register together hold each other there, so they are fitted to the other rounds alone."""
    if len(frame.transforms) < _FEWEST_TO_SPLIT or not any(each.is_warped for each in frame.transforms.values()):
        return
    members = np.array(list(frame.transforms))
    masks = np.array([frame.rounds[index] for index in members])  # (member, landmark)
    landmark_members = masks.argmax(axis=0)
    groups = split_groups(frame.positions[frame.active], landmark_members[frame.active], len(members), frame.shape)
    for group in groups[:_MOST_SPLITS]:
        _refit_group(frame, members[group].tolist(), masks[~group].any(axis=0))


def _refit_group(frame: CommonFrame, group: list[int], others: Bools) -> None:
    """The new transforms are kept only if all rounds together are the likelier for them."""

    def total_log_ratio() -> float:
        return sum(frame.log_ratio(index) for index in frame.transforms)

    before = {index: frame.transforms[index] for index in group}
    to_beat = total_log_ratio()
    for index in group:
        for _ in range(MOST_STEPS):
            pairs = frame.pair(frame.rounds[index], others, warped=True)
            if pairs is None or frame.fit_round(index, pairs) < ROUGHLY_CONVERGED:
                break
    for index in group:
        frame.refit_round(index)
    if total_log_ratio() <= to_beat:
        for index, transform in before.items():
            frame.set_transform(index, transform)
