"""The landmarks of all bits in one common frame, and the single steps by which a round or a colour is fitted to it."""

from dataclasses import replace

import numpy as np

from napari_mfish._core.arrays import Bools, Floats
from napari_mfish._core.experiment import Field
from napari_mfish._core.nodes import at_points
from napari_mfish._core.polynomials import TERMS, terms_at
from napari_mfish._core.settings import CorrectionSettings
from napari_mfish._imaging.pixels import whole_plane, within
from napari_mfish._imaging.registration.landmarks import Landmarks, brightest_in_squares
from napari_mfish._imaging.registration.matching import Pairs, find_pairs, log_likelihood_ratio
from napari_mfish._imaging.registration.transforms import RoundTransform, fit_distortion, fit_motion, moved_back
from napari_mfish._imaging.smooth_maps import Samples

LEAST_LOG_RATIO = 8.0  # for landmarks to match where they already lie; odds of about 3,000 to 1
MOST_STEPS = 4  # of pairing and fitting in a row; what is left is mended in later passes
ROUGHLY_CONVERGED = 1.2  # pixels of movement in a step; about a spot's width, within which partners are found
CONVERGED = 0.4  # pixels; the calls mend what is left

_MOST_FIXED_IN_SQUARE = 32  # of the other rounds' landmarks; with more, one would always lie near by accident
_MOVEMENT_QUANTILE = 0.98  # of the landmarks' movements, by which a step is judged; a few at the edge may go far


class CommonFrame:
    """The state of a registration. A round is a member once it has a transform. A mask has a value for each landmark.

    Parameters
    ----------
    field
        Gives the shape, and each bit's round and colour.
    landmarks
        Of all its usable bits.
    allowed
        Which transforms may be fitted.
    """

    def __init__(self, field: Field, landmarks: Landmarks, allowed: CorrectionSettings) -> None:
        self._landmarks = landmarks
        self._allowed = allowed
        self._bounds = whole_plane(field.images[0])
        self.shape = (field.images[0].shape[1], field.images[0].shape[2])

        # Masks, in the order of the bits.
        rounds = np.array([bit.round for bit in field.bits])
        colours = np.array([bit.colour for bit in field.bits])
        self.rounds: dict[int, Bools] = {bit.round: (rounds == bit.round)[landmarks.bits] for bit in field.bits}
        self.colours: dict[str, Bools] = {bit.colour: (colours == bit.colour)[landmarks.bits] for bit in field.bits}

        self.transforms: dict[int, RoundTransform] = {}  # of the members, in the order in which they were added
        self.distortions: dict[str, Floats] = {colour: np.zeros((TERMS, 2)) for colour in self.colours}
        self.undistorted = landmarks.yx.copy()  # in their own round's image, without their colour's distortion
        self.positions = landmarks.yx.copy()  # in the common frame
        self.active = np.zeros(len(landmarks.yx), bool)  # those of members, and inside the frame

    def set_transform(self, index: int, transform: RoundTransform) -> None:
        """Give round `index` this `transform`, and move its landmarks."""
        own = np.flatnonzero(self.rounds[index])
        positions = moved_back(self.undistorted[own], transform.motion)
        self.transforms[index] = transform
        self.positions[own] = positions
        self.active[own] = within(positions, self._bounds)

    def remove_round(self, index: int) -> None:
        """Take round `index` out of the members."""
        del self.transforms[index]
        self.active[self.rounds[index]] = False

    def add_round(self, index: int, guess: RoundTransform, least_log_ratio: float = LEAST_LOG_RATIO) -> bool:
        """Fit round `index`, starting from a `guess`. If it does not reach `least_log_ratio` there, it is left out."""
        self.set_transform(index, guess)
        pairs = self.pair_round(index, least_log_ratio=least_log_ratio)
        if pairs is None:
            self.remove_round(index)
            return False
        movement = self.fit_round(index, pairs)
        for _ in range(MOST_STEPS):
            if movement < ROUGHLY_CONVERGED:
                break
            movement = self.refit_round(index)
        return True

    def refit_round(self, index: int) -> float:
        """Pair round `index` with all other members, and fit it. Gives its movement in pixels."""
        pairs = self.pair_round(index)
        return 0.0 if pairs is None else self.fit_round(index, pairs)

    def fit_round(self, index: int, pairs: Pairs) -> float:
        """Fit round `index` to these `pairs` of its landmarks. Gives its movement in pixels."""
        before = self.positions[pairs.indices]
        samples = Samples(pairs.partners, self.undistorted[pairs.indices] - pairs.partners, pairs.weights)
        fitted = fit_motion(samples, self.shape, self._allowed)
        self.set_transform(index, RoundTransform.from_fit(fitted, pairs.probabilities))
        return movement_of(self.positions[pairs.indices] - before)

    def fit_colour(self, colour: str, pairs: Pairs) -> None:
        """Fit the distortion of a `colour` to these `pairs` of its landmarks, and move them."""
        # Where each partner would lie on the camera, in the round of its own landmark.
        expected = pairs.partners.copy()
        for index, transform in self.transforms.items():
            of_round = self.rounds[index][pairs.indices]
            expected[of_round] += at_points(transform.motion, expected[of_round])
        samples = Samples(expected, self._landmarks.yx[pairs.indices] - expected, pairs.weights)
        coefficients = fit_distortion(samples, self.shape, self._allowed).coefficients

        own = self.colours[colour]
        imaged = self._landmarks.yx[own]
        unshifted = imaged - coefficients[0]  # near enough to the undistorted place to evaluate the rest there
        self.distortions[colour] = coefficients
        self.undistorted[own] = imaged - terms_at(unshifted, self.shape) @ coefficients
        for index, transform in self.transforms.items():
            self.set_transform(index, transform)

    def pair_round(
        self, index: int, among: Bools | bool = True, least_log_ratio: float = LEAST_LOG_RATIO
    ) -> Pairs | None:
        """As `pair`, between round `index` and the other members, on the landmarks `among` a mask."""
        own = self.rounds[index]
        return self.pair(own & among, ~own & among, least_log_ratio, warped=self.transforms[index].is_warped)

    def pair(
        self, moving: Bools, fixed: Bools, least_log_ratio: float = LEAST_LOG_RATIO, *, warped: bool = False
    ) -> Pairs | None:
        """As `find_pairs`, between the active landmarks of two masks. The pairs' indices count all landmarks."""
        indices = np.flatnonzero(moving & self.active)
        targets = self.fixed_positions(fixed)
        pairs = find_pairs(self.positions[indices], targets, self.shape, least_log_ratio, warped=warped)
        return None if pairs is None else replace(pairs, indices=indices[pairs.indices])

    def fixed_positions(self, among: Bools) -> Floats:
        """(landmarks, 2): the active landmarks `among` a mask, thinned where they crowd."""
        chosen = among & self.active
        positions = self.positions.compress(chosen, axis=0)
        kept = brightest_in_squares(positions, self._landmarks.relative_heights[chosen], _MOST_FIXED_IN_SQUARE)
        return positions.compress(kept, axis=0)

    def log_ratio(self, index: int) -> float:
        """The log likelihood ratio of round `index` against the other members, as it lies."""
        own = self.rounds[index]
        return log_likelihood_ratio(self.positions[own & self.active], self.fixed_positions(~own), self.shape)


def movement_of(displacements: Floats) -> float:
    """The length in pixels of the largest of these `displacements`, (landmarks, 2), leaving out a few."""
    if not len(displacements):
        return 0.0
    return float(np.quantile(np.hypot(*displacements.T), _MOVEMENT_QUANTILE))
