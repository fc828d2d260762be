"""Registering a field, from coarse to fine: beads or a stain for the first guess, then the molecules themselves."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from napari_mfish._core.arrays import Bools, Floats
from napari_mfish._core.experiment import Field
from napari_mfish._core.nodes import at_points, node_counts
from napari_mfish._core.polynomials import TERMS, terms_at
from napari_mfish._core.progress import Progress
from napari_mfish._core.results import Registration, RoundRegistration
from napari_mfish._core.settings import Settings
from napari_mfish._imaging.registration.fiducials import choose_reference, on_fiducials
from napari_mfish._imaging.registration.landmarks import Landmarks, brightest_in_squares
from napari_mfish._imaging.registration.matching import Pairs, Placement, evidence_of, pair, placement_from
from napari_mfish._imaging.registration.search import bin_size, rigid_motion_of, search
from napari_mfish._imaging.registration.splits import split_groups
from napari_mfish._imaging.registration.transforms import (
    described,
    fit_distortion,
    fit_motion,
    from_first_bit,
    moved_back,
)
from napari_mfish._imaging.smooth_maps import Samples

_LEAST_EVIDENCE = 8.0  # log likelihood ratio, for landmarks to be believed where they already lie
_FEWEST = 4  # landmarks, for a round to be sought
_FEWEST_TO_JUDGE = 25  # landmarks in a round, for its failure to register to mean anything where most rounds fail
_SEEDS = 3  # rounds from which to try to grow
_COARSER = 3  # times the bins, for a round that is too bent to match in the first
_MOST_IN_SQUARE = 32  # of the other rounds' landmarks
_MOST_STEPS = 4  # of a round that has just joined
_MOST_PASSES = 6  # over all rounds and colours
_FRESH_STARTS = (1, 3)  # the passes before which warps are tried afresh
_FEWEST_TO_SPLIT = 4  # rounds
_MOST_SPLITS = 3  # that are tried in one pass
_FEW_MOVED = 0.98  # the quantile of the landmarks' moves by which a step is judged
_ROUGHLY_SETTLED = 1.2  # pixels
_SETTLED = 0.4


def register(
    field: Field, landmarks: Landmarks, settings: Settings, progress: Progress
) -> tuple[Registration, list[str]]:
    """Also gives a sentence about each round that failed."""
    _, height, width = field.images[0].shape
    reference, fiducials = choose_reference(field, settings.registration)
    if reference == "none":
        return Registration.at_rest((height, width), len(field.bits)), []
    guesses = on_fiducials(fiducials, (height, width), settings) if fiducials else {}
    progress(0.3, "Registering the rounds")
    puzzle = _Puzzle(field, landmarks, settings)
    puzzle.assemble(guesses)
    if puzzle.adjust_colours() > _ROUGHLY_SETTLED:
        puzzle.untangle_colours()
    for index in range(_MOST_PASSES):
        progress(0.6 + 0.4 * index / _MOST_PASSES, "Following the tissue")
        if index in _FRESH_STARTS:
            puzzle.bend_afresh()
            puzzle.mend_splits()
        if max(puzzle.adjust_rounds(), puzzle.adjust_colours()) < _SETTLED:
            break
    registration = described(puzzle.registration(reference if guesses else "spots"), field.bits)
    return registration, [_failure(field, index, settings) for index in puzzle.failures()]


class _Puzzle:
    """The landmarks of all bits, as the rounds and colours found so far place them in one frame."""

    def __init__(self, field: Field, landmarks: Landmarks, settings: Settings) -> None:
        self._bits = field.bits
        self._shape = (field.images[0].shape[1], field.images[0].shape[2])
        self._landmarks = landmarks
        self._settings = settings
        rounds = np.array([bit.round for bit in field.bits])
        colours = np.array([bit.colour for bit in field.bits])
        self._rounds = {index: (rounds == index)[landmarks.bits] for index in dict.fromkeys(rounds.tolist())}
        # Rounds with many landmarks share many, and make the surest start.
        self._richest_first = sorted(self._rounds, key=lambda index: -self._rounds[index].sum())
        self._colours = {name: (colours == name)[landmarks.bits] for name in dict.fromkeys(colours.tolist())}
        self._distortions: dict[str, Floats] = {name: np.zeros((TERMS, 2)) for name in self._colours}
        self._placements: dict[int, Placement] = {}
        self._undistorted = landmarks.yx.copy()
        self._places = landmarks.yx.copy()
        self._placed = np.zeros(len(landmarks.yx), bool)  # those of rounds that have joined, and inside the frame

    def assemble(self, guesses: Mapping[int, Placement]) -> None:
        """Grow from one round, since all rounds together are a blur until each is bent into place."""
        at_rest = Placement(np.zeros((*node_counts(self._shape), 2)))
        for seed in [index for index in self._richest_first if index in guesses or not guesses][:_SEEDS]:
            self._placements = {}
            self._placed[:] = False
            self._place(seed, guesses.get(seed, at_rest))
            while self._join_guessed(guesses) or self._join_sought():
                pass
            if len(self._placements) > 1:
                break
        else:
            self._placements = {}
            self._placed[:] = False
        for index in guesses.keys() - self._placements.keys():
            self._place(index, guesses[index])

    def adjust_rounds(self) -> float:
        """Fit each round to all the others. Gives the largest move."""
        moves = [0.0]
        for index in [index for index in self._rounds if index in self._placements]:
            moves.append(self._adjust(index))
            if index == self._bits[0].round:
                self._take_frame_of(index)
        return max(moves)

    def untangle_colours(self) -> None:
        """Where a few genes abound, a round may have moved by the offset between two colours that they light.

        Pairs within one colour cannot be misled so. The rounds are fitted to those alone, and then the colours again.
        """
        for _ in range(_MOST_STEPS):
            for index in list(self._placements)[1:]:
                parts = [self._pair(index, _LEAST_EVIDENCE, colour) for colour in self._colours.values()]
                if found := [pairs for pairs in parts if pairs is not None]:
                    self._fit(index, Pairs.joined(found))
            if self.adjust_colours() < _SETTLED:
                break

    def bend_afresh(self) -> None:
        """A round that joined early had few partners, and may have bent a part of itself out of their reach."""
        for index, before in list(self._placements.items()):
            if before.unbent is not None:
                to_beat = self._evidence(index)
                joined = self._join(index, replace(before, motion=before.unbent), _LEAST_EVIDENCE)
                if not joined or self._evidence(index) <= to_beat:
                    self._place(index, before)

    def mend_splits(self) -> None:
        """Rounds that went astray together hold each other there, so they are fitted to the other rounds alone."""
        indices = np.array(list(self._placements))
        if len(indices) < _FEWEST_TO_SPLIT or all(each.unbent is None for each in self._placements.values()):
            return
        members = np.array([self._rounds[index] for index in indices])
        rounds = members.argmax(axis=0)[self._placed]
        for group in split_groups(self._places[self._placed], rounds, len(indices), self._shape)[:_MOST_SPLITS]:
            before = {index: self._placements[index] for index in indices[group].tolist()}
            others = members[~group].any(axis=0)
            to_beat = sum(map(self._evidence, self._placements))
            for index in before:
                for _ in range(_MOST_STEPS):
                    pairs = self._pair_up(self._rounds[index], others, _LEAST_EVIDENCE, bent=True)
                    if pairs is None or self._fit(index, pairs) < _ROUGHLY_SETTLED:
                        break
            for index in before:
                self._adjust(index)
            if sum(map(self._evidence, self._placements)) <= to_beat:
                for index, placement in before.items():
                    self._place(index, placement)

    def adjust_colours(self) -> float:
        """Fit each colour to those before it; the first bit's is the standard. Gives the largest move."""
        first, *later = self._colours
        standard = self._colours[first].copy()
        before = self._places.copy()
        for name in later:
            pairs = self._pair_up(self._colours[name], standard, _LEAST_EVIDENCE)
            standard |= self._colours[name]
            if pairs is None:
                continue
            rows = pairs.rows
            sources = pairs.partners.copy()
            for index, placement in self._placements.items():
                of_round = self._rounds[index][rows]
                sources[of_round] += at_points(placement.motion, sources[of_round])
            samples = Samples(sources, self._landmarks.yx[rows] - sources, pairs.weights)
            self._distort(name, fit_distortion(samples, self._shape, self._settings.corrections).coefficients)
        return max((_far((self._places - before)[self._colours[name]]) for name in later), default=0.0)

    def registration(self, reference: str) -> Registration:
        motion = np.zeros((*node_counts(self._shape), len(self._bits), 2))
        distortion = np.array([self._distortions[bit.colour] for bit in self._bits])
        for index, bit in enumerate(self._bits):
            if bit.round in self._placements:
                motion[:, :, index] = self._placements[bit.round].motion
        motion += distortion[:, 0]
        distortion[:, 0] = 0
        rounds = []
        for index in sorted(self._rounds):
            known = self._placements.get(index, Placement(motion))
            rounds.append(RoundRegistration(index, known.error, known.landmarks))
        return Registration(self._shape, from_first_bit(motion, self._shape), distortion, reference, tuple(rounds))

    def failures(self) -> list[int]:
        fewest = 1 if 2 * len(self._placements) > len(self._rounds) else _FEWEST_TO_JUDGE
        waiting = [index for index in self._waiting() if self._rounds[index].sum() >= fewest]
        return sorted(waiting) if len(self._rounds) > 1 else []

    def _take_frame_of(self, first: int) -> None:
        """A bend that all rounds share is none, and each would otherwise have to fit it."""
        order = sorted(self._placements, key=lambda index: index != first)
        motions = from_first_bit(np.stack([self._placements[index].motion for index in order], axis=2), self._shape)
        for column, index in enumerate(order):
            self._place(index, replace(self._placements[index], motion=motions[:, :, column]))

    def _waiting(self) -> list[int]:
        return [index for index in self._richest_first if index not in self._placements]

    def _join_guessed(self, guesses: Mapping[int, Placement]) -> bool:
        waiting = [index for index in self._waiting() if index in guesses]
        return sum(self._join(index, guesses[index], _LEAST_EVIDENCE) for index in waiting) > 0

    def _join_sought(self) -> bool:
        size = max(bin_size(self._shape), 2)
        return sum(self._seek(index, size) or self._seek(index, size * _COARSER) for index in self._waiting()) > 0

    def _seek(self, index: int, size: int) -> bool:
        """On images whose bins have this many pixels along a side."""
        own = self._undistorted[self._rounds[index]]
        others = self._partners(self._placed)
        if min(len(own), len(others)) < _FEWEST:
            return False
        fixed = _drawn(others, self._shape, size)
        moving = _drawn(own, self._shape, size)
        largest = self._settings.registration.max_shift
        match = search(fixed, moving, size, largest, turning=self._settings.corrections.rotation)
        # The further a match lies, the more chances there were of a false one.
        tries = (1 + np.sum(match.shift**2)) * (1 + abs(match.angle) * max(self._shape))
        return self._join(index, Placement(rigid_motion_of(match, self._shape)), _LEAST_EVIDENCE + np.log(tries))

    def _join(self, index: int, guess: Placement, least_evidence: float) -> bool:
        self._place(index, guess)
        pairs = self._pair(index, least_evidence)
        if pairs is None:
            del self._placements[index]
            self._placed[self._rounds[index]] = False
            return False
        moved = self._fit(index, pairs)
        for _ in range(_MOST_STEPS):
            if moved < _ROUGHLY_SETTLED:
                break
            moved = self._adjust(index)
        return True

    def _adjust(self, index: int) -> float:
        pairs = self._pair(index, _LEAST_EVIDENCE)
        return 0.0 if pairs is None else self._fit(index, pairs)

    def _evidence(self, index: int) -> float:
        own = self._rounds[index]
        return evidence_of(self._places[own & self._placed], self._partners(~own), self._shape)

    def _pair(self, index: int, least_evidence: float, among: Bools | bool = True) -> Pairs | None:
        bent = self._placements[index].unbent is not None
        return self._pair_up(self._rounds[index] & among, ~self._rounds[index] & among, least_evidence, bent=bent)

    def _pair_up(self, these: Bools, others: Bools, least_evidence: float, *, bent: bool = False) -> Pairs | None:
        rows = np.flatnonzero(these & self._placed)
        pairs = pair(self._places[rows], self._partners(others), self._shape, least_evidence, bent=bent)
        return pairs and replace(pairs, rows=rows[pairs.rows])

    def _partners(self, among: Bools) -> Floats:
        chosen = among & self._placed
        places = self._places[chosen]
        return places[brightest_in_squares(places, self._landmarks.heights[chosen], _MOST_IN_SQUARE)]

    def _fit(self, index: int, pairs: Pairs) -> float:
        rows = pairs.rows
        before = self._places[rows]
        samples = Samples(pairs.partners, self._undistorted[rows] - pairs.partners, pairs.weights)
        self._place(index, placement_from(fit_motion(samples, self._shape, self._settings.corrections), pairs.chances))
        return _far(self._places[rows] - before)

    def _place(self, index: int, placement: Placement) -> None:
        own = self._rounds[index]
        self._placements[index] = placement
        self._places[own] = places = moved_back(self._undistorted[own], placement.motion)
        self._placed[own] = ((places >= 0) & (places <= np.subtract(self._shape, 1))).all(axis=1)

    def _distort(self, name: str, coefficients: Floats) -> None:
        own = self._colours[name]
        seen = self._landmarks.yx[own]
        self._distortions[name] = coefficients
        self._undistorted[own] = seen - terms_at(seen - coefficients[0], self._shape) @ coefficients
        for index, placement in self._placements.items():
            self._place(index, placement)


def _drawn(points: Floats, shape: tuple[int, int], size: int) -> Floats:
    """A reduced image in which a crowd of points counts for little more than one."""
    edges = [np.arange(0, side + size, size) - 0.5 for side in shape]
    counts: Floats = np.histogramdd(points, edges)[0]
    return np.sqrt(counts)


def _far(moves: Floats) -> float:
    """How far the landmarks that moved most went, leaving out a few."""
    return float(np.quantile(np.linalg.norm(moves, axis=1), _FEW_MOVED)) if len(moves) else 0.0


def _failure(field: Field, index: int, settings: Settings) -> str:
    names = ", ".join(bit.name for bit in field.bits if bit.round == index)
    turned = " and 5 degrees" if settings.corrections.rotation else ""
    return (
        f"Round {index} ({names}) failed to register and was left where it is: it matches no other round within "
        f"{settings.registration.max_shift} px{turned}. Check that its images belong to this field, or raise the "
        "largest shift."
    )
