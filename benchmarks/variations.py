"""Other microscopes and codes, as changes to the maintainers' scene `typical`."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from napari_mfish._design.codes.construction import constant_weight_code

ABUNDANCE_SPREAD = 1.5  # standard deviation of the log abundance, as in the project's own simulator
FULL_SCALE = 65535  # counts of a 16-bit camera

# The rows of VARIATIONS quote these.
READ_NOISE = 40  # counts
CROSSTALK = (0.35, 0.15)  # share of the other colour's light that shows in the first, and in the second
COLOUR_SHIFT = (2.2, -1.4)  # px, (y, x)
BEAD_ERROR = 0.6  # px; standard deviation along each axis, in every round after the first
OUTLYING_ROUND = 3
OUTLYING_BEAD_ERROR = 5  # px more along each axis, in that round


class Panel(NamedTuple):
    """A codebook in the form that the maintainers' scene maker takes."""

    names: list[str]
    words: np.ndarray  # (genes, bits) of 0 and 1
    abundance: np.ndarray  # (genes,) in any unit


@dataclass(frozen=True, kw_only=True)
class Code:
    bits: int
    weight: int
    words: int
    distance: int = 4

    def random_panel(self) -> Panel:
        all_words = constant_weight_code(self.bits, self.weight, self.distance)
        words = np.random.default_rng(0).permutation(all_words)[: self.words]
        names = [f"gene{number}" for number in range(len(words))]
        abundance = np.random.default_rng(0).lognormal(0, ABUNDANCE_SPREAD, len(words))
        return Panel(names, words.astype(int), abundance)


@dataclass(frozen=True, kw_only=True)
class Variation:
    scene: dict[str, float] = field(default_factory=dict)  # settings of the scene maker
    code: Code | None = None  # in place of the U2OS panel
    # Given a round's frames (first colour, second colour, beads) as (3, y, x) and its number, returns new frames.
    change_frames: Callable[[np.ndarray, int], np.ndarray] | None = None


def noisy_float_camera(frames: np.ndarray, round_: int) -> np.ndarray:
    noise = np.random.default_rng(round_).normal(0, READ_NOISE / FULL_SCALE, frames.shape)
    return frames / FULL_SCALE + noise


def add_crosstalk(frames: np.ndarray, round_: int) -> np.ndarray:
    first, second, beads = frames
    into_first, into_second = CROSSTALK
    return np.stack([first + into_first * second, second + into_second * first, beads])


def remove_beads(frames: np.ndarray, round_: int) -> np.ndarray:
    first, second, beads = frames
    return np.stack([first, second, np.zeros_like(beads)])


def shift_second_colour(frames: np.ndarray, round_: int) -> np.ndarray:
    first, second, beads = frames
    return np.stack([first, ndimage.shift(second, COLOUR_SHIFT, mode="nearest"), beads])


def shift_beads(frames: np.ndarray, round_: int) -> np.ndarray:
    first, second, beads = frames
    error = np.random.default_rng(round_).normal(0, BEAD_ERROR, 2) if round_ else np.zeros(2)
    if round_ == OUTLYING_ROUND:
        error += OUTLYING_BEAD_ERROR
    return np.stack([first, second, ndimage.shift(beads, error, mode="nearest")])


UNCHANGED = Variation()
VARIATIONS = {
    "unchanged": UNCHANGED,
    "spots of 0.8 px": Variation(scene={"sigma": 0.8}),
    "spots of 2.5 px, a quarter as dense": Variation(scene={"sigma": 2.5, "density": 0.004}),
    "spots of 2.5 px": Variation(scene={"sigma": 2.5}),
    "halos with as much light as the spots": Variation(scene={"halo": 1.0}),
    "20 times as bright": Variation(scene={"peak": 4000.0, "background": 100.0}),
    "15% drop-out, 0.5 px wander": Variation(scene={"dropout": 0.15, "jitter": 0.5}),
    "magnification 0.5% apart": Variation(scene={"chromatic": 0.005}),
    "colours 2.6 px apart": Variation(change_frames=shift_second_colour),
    "cross-talk of 35% and 15%": Variation(change_frames=add_crosstalk),
    "no beads, drift of 12 px": Variation(change_frames=remove_beads, scene={"drift": 12.0}),
    "beads wrong by 0.6 px, one round by 7": Variation(change_frames=shift_beads),
    "float pixels from 0 to 1, read noise x 12": Variation(change_frames=noisy_float_camera),
    "24 bits, weight 3, 80 words": Variation(code=Code(bits=24, weight=3, words=80)),
    "22 bits, weight 6, 600 words": Variation(code=Code(bits=22, weight=6, words=600)),
    "32 bits, weight 4, 1,200 words": Variation(code=Code(bits=32, weight=4, words=1200)),
    "80 bits, weight 4, 5,000 words": Variation(code=Code(bits=80, weight=4, words=5000)),
}
