"""Tries a reading of the paths on one field's spots."""

from typing import NamedTuple

import numpy as np

from napari_mfish._core.errors import InputError
from napari_mfish._io.layouts.loose.grid import Grid
from napari_mfish._io.layouts.loose.source import InFiles
from napari_mfish._io.layouts.scheme import Scheme
from napari_mfish._io.layouts.stacks.bits import candidates
from napari_mfish._io.layouts.stacks.extras import MOST_IMAGES_PER_BIT, Choice, regular_choices
from napari_mfish._io.layouts.stacks.forms import FileForm
from napari_mfish._io.layouts.stacks.likeness import spelt
from napari_mfish._io.layouts.stacks.oddities import Comparison, Looks
from napari_mfish._io.layouts.stacks.selection import by_round


class Spelling(NamedTuple):
    was_seen: bool = False  # whether the field could be read, and showed spots
    words: int = 0  # spots that spell a codeword
    one_per_round: int = 0  # spots that light one colour in each round, if the codewords do
    are_rounds_strangers: bool = False  # whether too few have spots in common to hold the code
    are_colours_strangers: bool = False


def spelling_of(grid: Grid, row: int, form: FileForm, scheme: Scheme, looks: Looks) -> Spelling:
    """In the field of this row if it lacks no file, under the best choice of the bits among its images."""
    most = max(map(len, grid.fields))
    rows = max(grid.fields, key=lambda rows: (len(rows) == most, row in rows))
    stacks = [stack for stack in grid.stacks(rows) if stack.entries]
    try:
        channels = candidates(InFiles(stacks, (), form).found(scheme), scheme)
        if not (scheme.bits <= len(channels) <= MOST_IMAGES_PER_BIT * scheme.bits and looks.show_spots(channels)):
            return Spelling()
    except InputError:
        return Spelling()
    comparison = Comparison(channels, looks)
    choices = regular_choices(channels, scheme) if len(channels) > scheme.bits else [tuple(channels)]
    counts = [_counts(comparison, choice, scheme) for choice in choices]
    words, one_per_round = np.max(counts or [(0, 0)], axis=0).tolist()
    rounds = by_round(channels)
    matched = comparison.registered.matched
    are_rounds_strangers = 2 * matched <= len(rounds) and matched * max(map(len, rounds.values())) < scheme.bits
    return Spelling(True, words, one_per_round, are_rounds_strangers, comparison.are_colours_strangers)


def _counts(comparison: Comparison, bits: Choice, scheme: Scheme) -> tuple[int, int]:
    """The second does not depend on which dye is which base."""
    words = scheme.stored_words
    lit = comparison.lit(bits, words)
    in_round = np.array([[bit.round_label == label for label in by_round(bits)] for bit in bits], dtype=int)
    has_one_per_round = (words @ in_round == 1).all()
    return int(spelt(lit, words).sum()), int((lit @ in_round == 1).all(axis=1).sum()) if has_one_per_round else 0
