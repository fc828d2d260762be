"""The look of the docks' tables."""

from qtpy.QtCore import Qt
from qtpy.QtWidgets import QAbstractItemView, QHeaderView, QTableView

ROW_HEIGHT = 20  # screen pixels
LEAST_TABLE_HEIGHT = 7 * ROW_HEIGHT  # with the heading, for a table that may scroll


def plain_table(table: QTableView) -> QHeaderView:
    """Compact rows that are selected whole, under a header that fits the dock and is returned."""
    table.setSelectionBehavior(QAbstractItemView.SelectionBehavior.SelectRows)
    table.setEditTriggers(QAbstractItemView.EditTrigger.NoEditTriggers)
    table.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
    table.setShowGrid(False)
    table.setWordWrap(False)
    table.setTextElideMode(Qt.TextElideMode.ElideMiddle)

    rows = table.verticalHeader()
    assert rows is not None
    rows.hide()
    rows.setMinimumSectionSize(ROW_HEIGHT)
    rows.setDefaultSectionSize(ROW_HEIGHT)

    columns = table.horizontalHeader()
    assert columns is not None
    columns.setHighlightSections(False)
    columns.setDefaultAlignment(Qt.AlignmentFlag.AlignLeft)
    columns.setSectionResizeMode(QHeaderView.ResizeMode.ResizeToContents)
    return columns
