"""The imaging scheme: which bits to look for in the files, and in which round and colour each was imaged."""

from collections import Counter
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from napari_mfish._core.arrays import Bools
from napari_mfish._core.codebook import Codebook
from napari_mfish._core.errors import InputError
from napari_mfish._core.settings import InputSettings
from napari_mfish._io.tables.barcodes import rounds_and_colours
from napari_mfish._io.tables.codebooks import all_columns


class Slot(NamedTuple):
    round: int
    colour: str


@dataclass(frozen=True, eq=False)
class Scheme:
    """What the codebook and the user say about the images."""

    bit_names: tuple[str, ...]
    columns: tuple[str, ...]  # the bits, and the stains that the codebook lists among them
    settings: InputSettings
    words: Bools  # (words, bits)
    colours: tuple[str, ...]  # the codebook's symbols for them, such as the bases; may be empty

    @classmethod
    def of(cls, codebook: Codebook, settings: InputSettings) -> Self:
        return cls(codebook.bit_names, all_columns(codebook), settings, codebook.words, codebook.colours)

    @property
    def bits(self) -> int:
        return len(self.bit_names)

    @property
    def stored_words(self) -> Bools:
        """The codewords with their bits as the images hold them, by the user's bit order."""
        order = self.settings.bit_order
        return self.words[:, np.argsort(order)] if len(order) == self.bits else self.words

    def colours_per_round(self) -> list[int]:
        """For each round: as the user says, or else as the names of the bits do; empty if neither does."""
        given = self.settings.colours_per_round
        if not given:
            rounds = [round_ for round_, _ in rounds_and_colours(self.bit_names) or ()]
            return list(Counter(rounds).values())
        if len(given) == 1:
            [colours] = given
            return [min(colours, self.bits - first) for first in range(0, self.bits, colours)]
        if sum(given) != self.bits:
            raise InputError(f"The colours per round add up to {sum(given)}, but the codebook has {self.bits} bits.")
        return list(given)

    def slots(self) -> list[Slot]:
        """The round and colour of each bit, where the user or the codebook tells them; else empty."""
        if not self.settings.colours_per_round:
            return [Slot(round_, str(colour)) for round_, colour in rounds_and_colours(self.bit_names) or ()]
        counts = enumerate(self.colours_per_round())
        return [Slot(round_, str(colour)) for round_, count in counts for colour in range(count)]
