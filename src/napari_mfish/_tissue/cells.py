"""Assigns calls to cells, and joins the parts of a cell that two fields saw."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from napari_mfish._core.arrays import Floats, Ints
from napari_mfish._core.progress import Progress
from napari_mfish._io.results.archive import read_archive
from napari_mfish._io.results.cell_tables import CellCounts
from napari_mfish._io.results.records import Plan
from napari_mfish._io.results.tables import Table
from napari_mfish._tissue.cell_labels import LabelImages
from napari_mfish._tissue.overlaps import CallReader, Layout

NO_CELL = -1
IDS_PER_FIELD = 10**10  # cell_id is fov * this + label; a larger label is already an id of the whole tissue
_COLUMNS = ("cell_id", "fov", "center_x", "center_y", "area")
_TRACE_WEIGHT = 1e-9  # of a pixel that a neighbour owns, so that a cell seen only there still has a centre


@dataclass(frozen=True, eq=False)
class Cells:
    """The arrays of `assign`, in memory or on disk."""

    read: Callable[[str], NDArray[Any]]  # by name
    fovs: frozenset[int]  # the fields that have labels

    @classmethod
    def saved(cls, path: Path) -> Self:
        def read(name: str) -> NDArray[Any]:
            _, arrays = read_archive(path, [name])
            return arrays[name]

        header, _ = read_archive(path, [])
        return cls(read, frozenset(map(int, header["checksums"])))

    def table(self) -> Table:
        """A row for each cell, by ascending id: the field that holds most of it, its centre (µm) and area (µm²)."""
        return {name: self.read(name) for name in _COLUMNS}

    def of_calls(self, fov: int, rows: Ints) -> Ints:
        """The cell's id, or NO_CELL, for these rows of a field's saved calls."""
        if fov not in self.fovs:
            return np.full(len(rows), NO_CELL, dtype=np.int64)
        numbers = self.read(f"calls.{fov}")[rows]
        return np.asarray(self.read(f"ids.{fov}")[numbers])

    def count(self, transcripts: Iterable[Table], plan: Plan) -> CellCounts:
        """Counts (cells, genes) from each field's table of transcripts, which has the column `cell_id`."""
        from scipy.sparse import csr_matrix

        cells = self.table()
        genes = plan.codebook.genes
        width = len(genes.names)
        entries = []  # flat indices into the matrix
        counts = []
        for table in transcripts:
            inside = table["cell_id"] != NO_CELL
            row = np.searchsorted(cells["cell_id"], table["cell_id"][inside])
            entry, count = np.unique(row * width + genes.of_word[table["gene"][inside]], return_counts=True)
            entries.append(entry)
            counts.append(count.astype(np.int32))
        rows, columns = np.divmod(np.concatenate(entries), width)
        matrix = csr_matrix((np.concatenate(counts), (rows, columns)), shape=(len(cells["cell_id"]), width))
        return CellCounts(cells, matrix, plan)


class _Parts(NamedTuple):
    """What fields own of their cells: an item for each cell of each field. Lengths are in pixels of the tissue."""

    fov: Ints
    volume: Floats  # pixels in all planes
    sum_y: Floats  # over those pixels
    sum_x: Floats
    area: Floats  # pixels in the plane that has the most


def assign(
    images: LabelImages, layout: Layout, pixel_size: float, calls_of: CallReader, progress: Progress
) -> Iterator[tuple[str, NDArray[Any]]]:
    """Named arrays for `Cells`, made with one field's labels in memory at a time. `pixel_size` is in µm.

    Each field numbers its cells from 1, with 0 for none. `calls.FOV` gives that number for each saved call, and
    `ids.FOV` the cell's id for each number. The other arrays are the columns of `Cells.table`.
    """
    fovs = [fov for fov in layout.corner if fov in images.readers]
    ids: dict[int, Ints] = {}
    parts = []
    same_cell = [np.zeros((0, 2), dtype=np.int64)]  # pairs of ids
    waiting: dict[tuple[int, int], Ints] = {}  # by (field, later field): the first's numbers in their overlap
    for index, fov in enumerate(fovs):
        progress(index / len(fovs), "Assigning transcripts to cells")
        ids[fov], numbered = _number_cells(images.readers[fov](), 0 if images.global_ids else fov)
        zyx, _ = calls_of(fov)
        z, y, x = np.rint(zyx).astype(np.int64).clip(0, np.array(numbered.shape) - 1).T
        yield f"calls.{fov}", numbered[z, y, x]
        parts.append(_measure(numbered, len(ids[fov]), fov, layout))
        if images.global_ids:
            continue  # the parts of a cell share an id already
        for other in layout.neighbours(fov):
            if other in ids:
                ours, theirs = _matches(_overlap(numbered, fov, other, layout), waiting.pop((other, fov)))
                same_cell.append(np.column_stack([ids[fov][ours], ids[other][theirs]]))
            elif other in images.readers:
                waiting[fov, other] = _overlap(numbered, fov, other, layout).copy()
    joined = _join(ids, np.concatenate(same_cell))
    for fov, cell_ids in joined.items():
        yield f"ids.{fov}", cell_ids
    yield from _cell_table(list(joined.values()), parts, pixel_size).items()


def _number_cells(labels: Ints, fov: int) -> tuple[Ints, Ints]:
    """The cells' ids after NO_CELL, and the image with each label replaced by its place among them."""
    changes = labels[..., 1:] != labels[..., :-1]  # each label begins a run, and runs are far fewer than pixels
    found = np.unique(np.concatenate([labels[..., 0].ravel(), labels[..., 1:][changes]]))
    found = found[found > 0]
    numbered = np.searchsorted(found, labels, side="right").astype(np.min_scalar_type(len(found)))
    ids = found.astype(np.int64)
    ids[ids < IDS_PER_FIELD] += fov * IDS_PER_FIELD
    return np.insert(ids, 0, NO_CELL), numbered


def _measure(numbered: Ints, count: int, fov: int, layout: Layout) -> _Parts:
    """For each of the `count` numbers of an image (z, y, x), over the pixels that this field owns."""
    top, left = layout.corner[fov]
    _, height, width = numbered.shape
    y = top + np.arange(height)[:, None]
    x = left + np.arange(width)[None, :]
    weight = np.where(layout.owns(fov, y, x), 1.0, _TRACE_WEIGHT)

    def sums(values: Floats) -> Floats:
        """(planes, count)"""
        return np.array([np.bincount(plane.ravel(), values.ravel(), count) for plane in numbered], dtype=float)

    areas = sums(weight)
    return _Parts(
        fov=np.full(count, fov),
        volume=areas.sum(axis=0),
        sum_y=sums(weight * y).sum(axis=0),
        sum_x=sums(weight * x).sum(axis=0),
        area=areas.max(axis=0),
    )


def _overlap(numbered: Ints, fov: int, other: int, layout: Layout) -> Ints:
    """The part of a field's image (z, y, x) that the other field covers too."""
    offset = np.rint(layout.corner[other] - layout.corner[fov]).astype(np.int64)
    top, left = offset.clip(0)
    bottom, right = (offset + layout.size[other]).clip(0)
    return numbered[:, top:bottom, left:right]


def _matches(first_view: Ints, second_view: Ints) -> tuple[Ints, Ints]:
    """The numbers, in each of two views of one overlap, of the cells whose intersection is over half their union."""
    first_view, second_view = np.broadcast_arrays(first_view, second_view)  # one may be a single plane
    first = first_view.ravel().astype(np.int64)
    second = second_view.ravel().astype(np.int64)
    in_both = (first > 0) & (second > 0)
    stride = second.max(initial=0) + 1
    pairs, intersection = np.unique(first[in_both] * stride + second[in_both], return_counts=True)
    in_first, in_second = np.divmod(pairs, stride)
    union = np.bincount(first)[in_first] + np.bincount(second)[in_second] - intersection
    same = 2 * intersection > union
    return in_first[same], in_second[same]


def _join(ids: Mapping[int, Ints], same_cell: Ints) -> dict[int, Ints]:
    """Gives the parts of one cell the lowest of their ids. `same_cell` is (pairs, 2)."""
    from scipy.sparse import coo_matrix
    from scipy.sparse.csgraph import connected_components

    every_id = np.unique(np.concatenate([[NO_CELL], *ids.values()]))
    first, second = np.searchsorted(every_id, same_cell).T
    links = coo_matrix((np.ones(len(same_cell)), (first, second)), shape=(len(every_id), len(every_id)))
    _, cell = connected_components(links, directed=False)
    _, first_part = np.unique(cell, return_index=True)
    lowest_id = every_id[first_part[cell]]
    return {fov: lowest_id[np.searchsorted(every_id, own)] for fov, own in ids.items()}


def _cell_table(ids_by_field: Sequence[Ints], parts_by_field: Sequence[_Parts], pixel_size: float) -> Table:
    """Adds up the parts that have one id."""
    # Each begins with an empty array, in case no decoded field has labels.
    ids = np.concatenate([np.zeros(0, dtype=np.int64), *ids_by_field])
    parts = _Parts(*np.hstack([np.zeros((len(_Parts._fields), 0)), *parts_by_field]))
    largest_first = np.argsort(-parts.volume, kind="stable")
    order = largest_first[ids[largest_first] != NO_CELL]
    cell_id, largest_part, cell = np.unique(ids[order], return_index=True, return_inverse=True)

    def total(values: Floats) -> Floats:
        return np.bincount(cell, values[order], len(cell_id)).astype(float)

    return {
        "cell_id": cell_id,
        "fov": parts.fov[order[largest_part]].astype(np.int64),
        "center_x": total(parts.sum_x) / total(parts.volume) * pixel_size,
        "center_y": total(parts.sum_y) / total(parts.volume) * pixel_size,
        "area": total(parts.area) * pixel_size**2,
    }
