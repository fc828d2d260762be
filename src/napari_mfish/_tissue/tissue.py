"""The saved fields of a run as one tissue: global positions, and each molecule once."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from operator import add

import numpy as np

from napari_mfish._core.arrays import Bools, Floats, Ints
from napari_mfish._core.errors import InputError
from napari_mfish._core.progress import Progress, silent
from napari_mfish._core.results import FieldCorrections
from napari_mfish._io.results.folder import ResultFolder
from napari_mfish._io.results.records import FieldFacts, Plan, read_best, read_facts
from napari_mfish._io.results.tables import Table
from napari_mfish._model.error_rates import ErrorCurve, error_curve
from napari_mfish._tissue.cells import Cells
from napari_mfish._tissue.overlaps import Layout


@dataclass(frozen=True, eq=False)
class CountedCalls:
    """The calls that one field adds to the tissue."""

    rows: Ints  # among the field's saved calls
    zyx: Floats
    word: Ints
    posterior: Floats
    left_to_others: int  # how many lie in a part of an overlap that another field counts


class Tissue:
    """Reads one field at a time, and keeps only a bit for each call."""

    def __init__(self, folder: ResultFolder, plan: Plan, fovs: Sequence[int]) -> None:
        self.folder, self.plan, self.fovs = folder, plan, tuple(fovs)
        self.facts: dict[int, FieldFacts] = {}
        self.shifts: dict[int, Floats] = {}
        self.corrections: dict[int, FieldCorrections] = {}
        for fov in fovs:
            self.facts[fov], self.shifts[fov], self.corrections[fov] = read_facts(folder.field(fov), plan)
        self.layout = Layout(plan.origins, {fov: self.facts[fov].shape for fov in fovs}, plan.microns_per_pixel)
        self._counted: dict[int, np.ndarray] = {}

    def positions(self, fov: int) -> tuple[Floats, Ints]:
        """Position and word of every saved call of a field."""
        return read_best(self.folder.field(fov), self.plan)[:2]

    def calls(self, fov: int, q: float = 0.0) -> CountedCalls:
        if not 0 <= q <= 1:
            raise InputError(f"q is {q}; give a number from 0 to 1.")
        zyx, word, posterior = read_best(self.folder.field(fov), self.plan)
        accepted = (word >= 0) & (posterior >= float(q))
        rows = np.flatnonzero(accepted & self._is_counted(fov, len(word)))
        return CountedCalls(rows, zyx[rows], word[rows], posterior[rows], int(accepted.sum()) - len(rows))

    def in_microns(self, fov: int, zyx: Floats) -> Floats:
        """Global (z, y, x). Planes of unknown spacing are taken as 1 µm apart."""
        placed = zyx.astype(np.float64)
        placed[:, 1:] = placed[:, 1:] * self.plan.microns_per_pixel + self.plan.origins[fov][::-1]
        if heights := self.facts[fov].z_microns:
            placed[:, 0] = np.interp(placed[:, 0], np.arange(len(heights)), heights)
        return placed

    def tables(self, q: float, cells: Cells | None, progress: Progress = silent) -> Iterator[Table]:
        """The transcripts of each field in turn."""
        for fov in self.each_field(progress, "Writing transcripts"):
            calls = self.calls(fov, q)
            placed = self.in_microns(fov, calls.zyx)
            yield {
                "fov": np.full(len(calls.rows), fov, dtype=np.int64),
                **{axis: calls.zyx[:, "zyx".index(axis)] for axis in "xyz"},
                **{f"global_{axis}": placed[:, "zyx".index(axis)] for axis in "xyz"},
                "gene": calls.word,
                "posterior": calls.posterior,
                **({} if cells is None else {"cell_id": cells.of_calls(fov, calls.rows)}),
            }

    def each_field(self, progress: Progress, activity: str) -> Iterator[int]:
        for index, fov in enumerate(self.fovs):
            progress(index / len(self.fovs), activity)
            yield fov

    @cached_property
    def curve(self) -> ErrorCurve:
        every_field = (self.calls(fov) for fov in self.fovs)
        return reduce(add, (error_curve(c.word, c.posterior, self.plan.codebook.is_blank) for c in every_field))

    def _is_counted(self, fov: int, count: int) -> Bools:
        if fov not in self._counted:
            self._counted[fov] = np.packbits(self.layout.counted(fov, self.positions))
        return np.unpackbits(self._counted[fov], count=count).astype(bool)
