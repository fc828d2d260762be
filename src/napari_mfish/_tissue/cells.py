"""Assigns calls to cells, and joins the parts of a cell that two fields saw."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from napari_mfish._core.arrays import Floats, Ints
from napari_mfish._core.codebook import Codebook
from napari_mfish._core.progress import Progress
from napari_mfish._io.results.archive import read_archive
from napari_mfish._io.results.cell_tables import CellCounts
from napari_mfish._io.results.tables import Table
from napari_mfish._tissue.cell_labels import LabelImages
from napari_mfish._tissue.overlaps import Layout

NO_CELL = -1
IDS_PER_FIELD = 10**10  # cell_id is fov * this + label; a larger label is already an id of the whole tissue
_COLUMNS = ("cell_id", "fov", "center_x", "center_y", "area")


@dataclass(frozen=True, eq=False)
class Cells:
    """The arrays of `assign`, in memory or on disk."""

    read: Callable[[str], NDArray[Any]]
    fovs: frozenset[int]  # the fields that have labels

    @classmethod
    def saved(cls, path: Path) -> "Cells":
        header, _ = read_archive(path, [])
        return cls(lambda name: read_archive(path, [name])[1][name], frozenset(map(int, header["checksums"])))

    def table(self) -> Table:
        return {name: self.read(name) for name in _COLUMNS}

    def of_calls(self, fov: int, rows: Ints) -> Ints:
        if fov not in self.fovs:
            return np.full(len(rows), NO_CELL, dtype=np.int64)
        return np.asarray(self.read(f"ids.{fov}")[self.read(f"calls.{fov}")[rows]])

    def count(self, transcripts: Iterable[Table], codebook: Codebook) -> CellCounts:
        from scipy.sparse import csr_matrix

        cells, words = self.table(), len(codebook.names)
        entries, counts = [], []
        for table in transcripts:
            inside = table["cell_id"] != NO_CELL
            row = np.searchsorted(cells["cell_id"], table["cell_id"][inside])
            entry, count = np.unique(row * words + table["gene"][inside], return_counts=True)
            entries.append(entry)
            counts.append(count.astype(np.int32))
        where = np.divmod(np.concatenate(entries), words)
        return CellCounts(cells, csr_matrix((np.concatenate(counts), where), (len(cells["cell_id"]), words)), codebook)


def assign(
    images: LabelImages,
    layout: Layout,
    pixel_size: float,
    calls_of: Callable[[int], tuple[Floats, Ints]],
    progress: Progress,
) -> Iterator[tuple[str, NDArray[Any]]]:
    """Named arrays for `Cells`, made one field at a time."""
    fovs = [fov for fov in layout.corner if fov in images.readers]
    ids: dict[int, Ints] = {}
    parts: list[Floats] = [np.zeros((0, 5))]
    same_cell = [np.zeros((0, 2), dtype=np.int64)]
    waiting: dict[tuple[int, int], Ints] = {}  # the overlaps with fields yet to come
    for index, fov in enumerate(fovs):
        progress(index / len(fovs), "Assigning transcripts to cells")
        ids[fov], numbered = _number_cells(images.readers[fov](), 0 if images.global_ids else fov)
        at = np.rint(calls_of(fov)[0]).astype(np.int64).clip(0, np.array(numbered.shape) - 1)
        yield f"calls.{fov}", numbered[tuple(at.T)]
        parts.append(_measure(numbered, len(ids[fov]), fov, layout))
        for other in [] if images.global_ids else layout.neighbours(fov):
            if other in ids:
                pairs = _matches(_overlap(numbered, fov, other, layout), waiting.pop((other, fov)))
                same_cell.append(np.column_stack([ids[fov][pairs[0]], ids[other][pairs[1]]]))
            elif other in images.readers:
                waiting[fov, other] = _overlap(numbered, fov, other, layout).copy()
    joined = _join(ids, np.concatenate(same_cell))
    yield from ((f"ids.{fov}", cell_ids) for fov, cell_ids in joined.items())
    part_ids = np.concatenate([np.zeros(0, dtype=np.int64), *joined.values()])
    yield from _cell_table(part_ids, np.concatenate(parts), pixel_size).items()


def _number_cells(labels: Ints, fov: int) -> tuple[Ints, Ints]:
    """The cells' ids after NO_CELL, and the image with each label replaced by its place among them."""
    changes = labels[..., 1:] != labels[..., :-1]  # each label begins a run, and runs are far fewer than pixels
    found = np.unique(np.concatenate([labels[..., 0].ravel(), labels[..., 1:][changes]]))
    found = found[found > 0]
    numbered = np.searchsorted(found, labels, side="right").astype(np.min_scalar_type(len(found)))
    own = found.astype(np.int64)
    return np.r_[NO_CELL, np.where(own < IDS_PER_FIELD, own + fov * IDS_PER_FIELD, own)], numbered


def _measure(numbered: Ints, count: int, fov: int, layout: Layout) -> Floats:
    """For each cell, over the pixels that this field owns: fov, weight, sum of y, sum of x, and largest section."""
    y, x = (layout.corner[fov][axis] + np.arange(numbered.shape[1 + axis]) for axis in (0, 1))
    # Pixels of a neighbour's keep a trace of weight, so that a cell has a centre wherever its calls fall.
    weight = np.where(layout.owns(fov, y[:, None], x[None, :]), 1.0, 1e-9)
    measures = np.zeros((count, 5))
    measures[:, 0] = fov
    for plane in numbered:
        sums = [np.bincount(plane.ravel(), (weight * by).ravel(), count) for by in (1, y[:, None], x[None, :])]
        measures[:, 1:4] += np.transpose(sums)
        measures[:, 4] = np.maximum(measures[:, 4], sums[0])
    return measures


def _overlap(numbered: Ints, fov: int, other: int, layout: Layout) -> Ints:
    offset = np.rint(layout.corner[other] - layout.corner[fov]).astype(np.int64)
    (top, left), (bottom, right) = offset.clip(0), (offset + layout.size[other]).clip(0)
    return numbered[:, top:bottom, left:right]


def _matches(first: Ints, second: Ints) -> tuple[Ints, Ints]:
    """The cells of two views of one overlap that share more than half of the pixels that either covers."""
    a, b = (view.ravel().astype(np.int64) for view in np.broadcast_arrays(first, second))
    stride = b.max(initial=0) + 1
    pairs, shared = np.unique((a * stride + b)[(a > 0) & (b > 0)], return_counts=True)
    i, j = np.divmod(pairs, stride)
    same = 2 * shared > np.bincount(a)[i] + np.bincount(b)[j] - shared
    return i[same], j[same]


def _join(ids: Mapping[int, Ints], same_cell: Ints) -> dict[int, Ints]:
    """Gives the parts of one cell the lowest of their ids."""
    from scipy.sparse import coo_matrix
    from scipy.sparse.csgraph import connected_components

    every = np.unique(np.concatenate([[NO_CELL], *ids.values()]))
    links = coo_matrix((np.ones(len(same_cell)), tuple(np.searchsorted(every, same_cell).T)), (len(every),) * 2)
    group = connected_components(links, directed=False)[1]
    lowest = every[np.unique(group, return_index=True)[1]][group]
    return {fov: lowest[np.searchsorted(every, own)] for fov, own in ids.items()}


def _cell_table(part_ids: Ints, parts: Floats, pixel_size: float) -> Table:
    real = part_ids != NO_CELL
    largest_first = np.argsort(-parts[real, 1], kind="stable")
    part_ids, parts = part_ids[real][largest_first], parts[real][largest_first]
    cell_id, largest, cell = np.unique(part_ids, return_index=True, return_inverse=True)
    weight, y, x, area = (np.bincount(cell, column, len(cell_id)) for column in parts[:, 1:].T)
    centre = (x / weight * pixel_size, y / weight * pixel_size)
    return dict(
        zip(_COLUMNS, (cell_id, parts[largest, 0].astype(np.int64), *centre, area * pixel_size**2), strict=True)
    )
