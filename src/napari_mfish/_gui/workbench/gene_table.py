"""The genes as a table that can be searched and sorted, with a tick for those that are shown."""

from typing import Any

import numpy as np
from qtpy.QtCore import QAbstractTableModel, Qt
from qtpy.QtGui import QColor

from napari_mfish._core.arrays import Ints
from napari_mfish._core.codebook import Genes
from napari_mfish._gui.canvas.drawing import gene_colours
from napari_mfish._gui.canvas.overlay import Overlay

_COLUMNS = ("Gene", "Calls", "Share")
NAME_COLUMN = 0
CALLS_COLUMN = 1
_Role = Qt.ItemDataRole


class GeneTable(QAbstractTableModel):
    """Sorts and filters with numpy, since Qt's proxy would call into Python for every comparison."""

    def __init__(self, overlay: Overlay, parent: Any) -> None:
        super().__init__(parent)
        self._overlay = overlay
        self._genes: Genes | None = None
        self._counts: Ints = np.zeros(0, int)
        self._rows: Ints = np.zeros(0, int)  # the gene in each row
        self._total = 0
        self._search = ""
        self._sort_column = CALLS_COLUMN
        self._descending = True

    def show(self, genes: Genes, counts: Ints) -> None:
        if genes is not self._genes or not np.array_equal(counts, self._counts):
            self._genes = genes
            self._counts = counts
            self._total = int(counts[~genes.is_blank].sum())
            self._arrange()

    def search(self, text: str) -> None:
        self._search = text.strip().lower()
        self._arrange()

    def name(self, row: int) -> str:
        assert self._genes is not None
        return self._genes.names[int(self._rows[row])]

    def hide(self, names: frozenset[str]) -> None:
        """Hide these genes, and show all others."""
        self._overlay.show(hidden=names)
        if len(self._rows):
            self.dataChanged.emit(self.index(0, NAME_COLUMN), self.index(len(self._rows) - 1, NAME_COLUMN))

    def _arrange(self) -> None:
        if self._genes is None:
            return
        names = np.char.lower(np.array(self._genes.names))
        rows = np.flatnonzero(~self._genes.is_blank & (np.char.find(names, self._search) >= 0))
        keys = names if self._sort_column == NAME_COLUMN else self._counts
        rows = rows[np.argsort(keys[rows], kind="stable")]
        self.beginResetModel()
        self._rows = rows[::-1] if self._descending else rows
        self.endResetModel()

    def sort(self, column: int, order: Any = Qt.SortOrder.AscendingOrder) -> None:
        self._sort_column = column
        self._descending = order == Qt.SortOrder.DescendingOrder
        self._arrange()

    def rowCount(self, parent: Any = None) -> int:
        return len(self._rows)

    def columnCount(self, parent: Any = None) -> int:
        return len(_COLUMNS)

    def headerData(self, section: int, orientation: Any, role: int = _Role.DisplayRole) -> Any:
        return _COLUMNS[section] if role == _Role.DisplayRole and orientation == Qt.Orientation.Horizontal else None

    def flags(self, index: Any) -> Any:
        flags = super().flags(index)
        return flags | Qt.ItemFlag.ItemIsUserCheckable if index.column() == NAME_COLUMN else flags

    def data(self, index: Any, role: int = _Role.DisplayRole) -> Any:
        gene = self._rows[index.row()]
        name = self.name(index.row())
        if role == _Role.DisplayRole:
            count = self._counts[gene]
            return (name, f"{count:,}", f"{count / max(self._total, 1):.2%}")[index.column()]
        if index.column() == NAME_COLUMN and role == _Role.DecorationRole:
            return QColor.fromRgbF(*gene_colours(self._genes)[gene])
        if index.column() == NAME_COLUMN and role == _Role.CheckStateRole:
            return Qt.CheckState.Unchecked if name in self._overlay.showing.hidden else Qt.CheckState.Checked
        return None

    def setData(self, index: Any, value: Any, role: int = _Role.EditRole) -> bool:
        if role != _Role.CheckStateRole:
            return False
        hidden = self._overlay.showing.hidden
        gene = {self.name(index.row())}
        is_ticked = Qt.CheckState(value) == Qt.CheckState.Checked
        self.hide(hidden - gene if is_ticked else hidden | gene)
        return True
