"""The saved fields of a run as one tissue: global positions, and each molecule once."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from operator import add

import numpy as np
from numpy.typing import NDArray

from napari_mfish._core.arrays import Bools, Floats, Ints
from napari_mfish._core.errors import InputError
from napari_mfish._core.planes import height_of, on_nearest_plane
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

    rows: Ints  # (calls,) among the field's saved calls
    zyx: Floats  # (calls, 3) in the field's planes and pixels
    word: Ints  # (calls,) rows of the codebook
    posterior: Floats  # (calls,)
    doubt: Floats  # (calls,) as in Calls
    left_to_others: int  # how many lie in a part of an overlap that another field counts


class Tissue:
    """Reads one field at a time, and keeps in memory only whether each call is counted."""

    def __init__(self, folder: ResultFolder, plan: Plan, fovs: Sequence[int]) -> None:
        self.folder = folder
        self.plan = plan
        self.fovs = tuple(fovs)
        self.facts: dict[int, FieldFacts] = {}
        self.shifts: dict[int, Floats] = {}  # (bits, 2) as (y, x), in pixels
        self.corrections: dict[int, FieldCorrections] = {}
        for fov in fovs:
            self.facts[fov], self.shifts[fov], self.corrections[fov] = read_facts(folder.field(fov), plan)
        self.layout = Layout(plan.origins, {fov: self.facts[fov].shape for fov in fovs}, plan.microns_per_pixel)
        self._counted: dict[int, NDArray[np.uint8]] = {}  # packed eight to a byte

    def positions(self, fov: int) -> tuple[Floats, Ints]:
        """Position (calls, 3) as (z, y, x) in the field's whole planes and pixels, and word, of its every call."""
        zyx, word, *_ = read_best(self.folder.field(fov), self.plan)
        return on_nearest_plane(zyx, self.facts[fov].shape[0]), word

    def calls(self, fov: int, q: float = 0.0) -> CountedCalls:
        """The calls with a posterior of at least `q` that this field counts."""
        if not 0 <= q <= 1:
            raise InputError(f"q is {q}; give a number from 0 to 1.")
        zyx, word, posterior, doubt = read_best(self.folder.field(fov), self.plan)
        accepted = (word >= 0) & (posterior >= float(q))
        rows = np.flatnonzero(accepted & self._is_counted(fov, len(word)))
        return CountedCalls(rows, zyx[rows], word[rows], posterior[rows], doubt[rows], int(accepted.sum()) - len(rows))

    def in_microns(self, fov: int, zyx: Floats) -> Floats:
        """Global (z, y, x) in µm of positions (calls, 3) in a field. Planes of unknown spacing count as 1 µm apart."""
        placed = zyx.astype(np.float64)
        origin_x, origin_y = self.plan.origins[fov]
        placed[:, 1:] = placed[:, 1:] * self.plan.microns_per_pixel + (origin_y, origin_x)
        placed[:, 0] = height_of(placed[:, 0], self.facts[fov].z_microns)
        return placed

    def tables(self, q: float, cells: Cells | None, progress: Progress = silent) -> Iterator[Table]:
        """The rows of transcripts.csv at `q`, for each field in turn. Without `cells` there is no `cell_id`."""
        for fov in self.each_field(progress, "Writing transcripts"):
            calls = self.calls(fov, q)
            z, y, x = on_nearest_plane(calls.zyx, self.facts[fov].shape[0]).T
            global_z, global_y, global_x = self.in_microns(fov, calls.zyx).T
            table = {
                "fov": np.full(len(calls.rows), fov, dtype=np.int64),
                "x": x,
                "y": y,
                "z": z,
                "global_x": global_x,
                "global_y": global_y,
                "global_z": global_z,
                "gene": calls.word,
                "posterior": calls.posterior,
            }
            if cells is not None:
                table["cell_id"] = cells.of_calls(fov, calls.rows)
            yield table

    def each_field(self, progress: Progress, activity: str) -> Iterator[int]:
        """The fields' numbers, with a report to `progress` before each."""
        for index, fov in enumerate(self.fovs):
            progress(index / len(self.fovs), activity)
            yield fov

    @cached_property
    def curve(self) -> ErrorCurve:
        """Yield and error at every q, over all fields."""
        return reduce(add, map(self._curve_of, self.fovs))

    def _curve_of(self, fov: int) -> ErrorCurve:
        calls = self.calls(fov)
        return error_curve(calls.word, calls.posterior, self.plan.codebook.is_blank, calls.doubt)

    def _is_counted(self, fov: int, count: int) -> Bools:
        if fov not in self._counted:
            self._counted[fov] = np.packbits(self.layout.counted(fov, self.positions))
        return np.unpackbits(self._counted[fov], count=count).astype(bool)
