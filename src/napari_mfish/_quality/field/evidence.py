"""What the checks of a field look at, and what each gives."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from napari_mfish._core.arrays import Bools, Floats, Ints
from napari_mfish._core.codebook import Codebook
from napari_mfish._core.findings import Check, Finding, Grade, Place
from napari_mfish._core.results import AlignedField
from napari_mfish._decoding.call_table import CallTable
from napari_mfish._io.messages import listed
from napari_mfish._model import constants
from napari_mfish._model.soft.molecules import Molecules
from napari_mfish._quality import limits

_PLACE_RADIUS = 32.0  # pixels; few enough spots to look at one by one
_PLACES_TRIED = 500


@dataclass(frozen=True, eq=False)
class Evidence:
    """A field as `soft` decoded it, whichever decoder's calls are reported."""

    aligned: AlignedField
    codebook: Codebook  # in the order in which the decoder counts its words
    calls: CallTable  # all of them, whatever their posterior
    brightness: Floats  # (calls,)
    peaks: Molecules  # an even sample of all that were weighed, called or not

    @property
    def is_table(self) -> bool:
        return self.aligned.field.table is not None

    @cached_property
    def is_likely(self) -> Bools:
        """(calls,): the checks judge these, whatever q is chosen later."""
        return self.calls.posterior >= constants.LIKELY

    @cached_property
    def is_called(self) -> Bools:
        """(peaks,): likewise."""
        return self.peaks.posterior >= constants.LIKELY

    @cached_property
    def called(self) -> Molecules:
        return self.peaks[self.is_called]

    @cached_property
    def predicted(self) -> Bools:
        """(called, bits): those that each one's word should light, where they were imaged."""
        predicted: Bools = self.codebook.words[self.called.word] & self.called.seen
        return predicted

    @cached_property
    def dropped(self) -> Bools:
        """(called, bits): those of them that are dark."""
        return self.predicted & (self.called.lit < constants.LIKELY * self.called.existence[:, None])

    @cached_property
    def rounds(self) -> Ints:
        """(bits,) each one's round."""
        return np.array([bit.round for bit in self.aligned.field.bits])

    def mean(self, doubt: Floats) -> float:
        """Of a value for each call, over the likely ones."""
        return float(doubt[self.is_likely].sum() / max(self.is_likely.sum(), 1))

    def bit_names(self, bits: Ints | tuple[int, ...]) -> str:
        return listed(self.aligned.field.bits[bit].name for bit in bits)

    def commonest_genes(self, per_word: Floats | Ints) -> tuple[str, ...]:
        """Those that have any of these counts, with the most first."""
        genes = self.codebook.genes
        counts = genes.total(per_word)
        return tuple(genes.names[gene] for gene in np.argsort(-counts) if counts[gene])

    def densest(self, yx: Floats) -> Place | None:
        """Where most of these points lie together."""
        if self.is_table or not len(yx):
            return None
        tried = yx[:: len(yx) // _PLACES_TRIED + 1]
        y, x = tried[KDTree(yx).query_ball_point(tried, _PLACE_RADIUS, return_length=True).argmax()].tolist()
        return Place(y, x, _PLACE_RADIUS)


class Outcome(NamedTuple):
    check: Check
    finding: Finding | None = None
    doubt: Floats | None = None  # (calls,) the share of such calls that are wrong in the way that was checked


def grade_of(wrong_share: float) -> Grade:
    """Of a finding by which this share of a field's calls is wrong, or of its molecules is lost."""
    return "fail" if wrong_share > limits.FAILING_SHARE else "check"
