"""Step 5: which genes are on the tissue."""

from functools import partial

from magicgui import widgets as magic
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QGridLayout, QHeaderView, QLineEdit, QTableView

from napari_mfish._gui.canvas.layers import MOST_POINTS
from napari_mfish._gui.canvas.overlay import all_calls_layer
from napari_mfish._gui.residuals import why_no_residual
from napari_mfish._gui.session import Session, Stage
from napari_mfish._gui.widgets.parts import Note, button, column, row, tooltip
from napari_mfish._gui.widgets.tables import plain_table
from napari_mfish._gui.widgets.tasks import Task
from napari_mfish._gui.workbench.gene_table import CALLS_COLUMN, NAME_COLUMN, GeneTable
from napari_mfish._gui.workbench.steps.step import Step

_NUMBER_WIDTH = 80  # screen pixels of a column of numbers
_SWITCHES_PER_ROW = 3
_SWITCHES = {
    "labels": ("Gene labels", "Name as many calls in view as can be read. Zoom in to name the others."),
    "blanks": ("Blanks", "Show the calls of blank words, as orange crosses."),
    "rejected": ("Rejected spots", "Show the spots whose posterior is below q, as red rings."),
}


class GenesStep(Step):
    short = "Overlay"
    title = "Choose the genes to see on the tissue"
    needs = Stage.DECODE

    def __init__(self, session: Session, task: Task) -> None:
        super().__init__(session, task)
        overlay = self.display.overlay
        self.switches = {
            name: magic.CheckBox(value=getattr(overlay.showing, name), text=text, tooltip=tip)
            for name, (text, tip) in _SWITCHES.items()
        }
        self.all_planes = magic.CheckBox(text="All planes at once", tooltip="Project the whole z stack.")
        self.search = QLineEdit()
        self.search.setPlaceholderText("Search genes")
        self.search.setClearButtonEnabled(True)
        self.genes = GeneTable(overlay, self)
        self.table = _table_of(self.genes)
        self.note = Note()
        self.all_button = button("Show all", "Show every gene.", lambda: self.genes.hide(frozenset()))
        self.none_button = button("Hide all", "Hide every gene, to tick a few.", lambda: self._isolate(set()))
        self.only_button = button(
            "Only selected", "Show only the selected rows, or without a selection, those found.", self._only_selected
        )
        self.layer_button = button(
            "Copy all calls to a Points layer",
            "An ordinary layer of every accepted call, with gene and posterior as features, for other plugins. "
            "It starts hidden.",
            self._add_layer,
        )
        self.residual_button = button(
            "Show what was missed",
            "Adds the light that no molecule explains: red where it is in one bit, and yellow where it is in several. "
            "It takes about as long as decoding the field.",
            self._show_residual,
        )
        self.residual_note = Note()
        switches = QGridLayout()
        for index, switch in enumerate([*self.switches.values(), self.all_planes]):
            switches.addWidget(switch.native, *divmod(index, _SWITCHES_PER_ROW))
        buttons = row(self.all_button, self.none_button, self.only_button)
        layers = row(self.residual_button, self.layer_button)
        column(switches, self.search, self.table, buttons, self.note, self.residual_note, layers, parent=self)

        for name, switch in self.switches.items():
            switch.changed.connect(lambda on, name=name: overlay.show(**{name: on}), check_nargs=False)
        self.all_planes.changed.connect(self.display.viewport.merge_planes)
        self.search.textChanged.connect(self.genes.search)
        self.table.doubleClicked.connect(lambda index: self._isolate({self.genes.name(index.row())}))
        session.q_changed.connect(self.refresh_if_visible)
        overlay.redrawn.connect(self._say_if_sampled)
        overlay.redrawn.connect(self._follow_overlay)

    def refresh(self) -> None:
        self.residual_note.clear()
        if (transcripts := self.session.transcripts) is not None:
            self.genes.show(transcripts.codebook.genes, transcripts.counts_at(self.session.q))
            self.all_planes.native.setVisible(not transcripts.placement.flat)
            self._say_if_sampled()

    def _follow_overlay(self) -> None:
        """A finding's evidence chooses genes too."""
        self.switches["blanks"].value = self.display.overlay.showing.blanks
        self.table.update()

    def _say_if_sampled(self) -> None:
        text = f"At most {MOST_POINTS:,} calls in view are drawn, picked at random. Zoom in or hide genes to see all."
        self.note.say(text if self.display.overlay.is_sample else "")

    def _isolate(self, names: set[str]) -> None:
        if self.session.transcripts is not None:
            self.genes.hide(frozenset(self.session.transcripts.codebook.names) - names)

    def _only_selected(self) -> None:
        rows = [index.row() for index in self.table.selectedIndexes()] or range(self.genes.rowCount())
        self._isolate({self.genes.name(index) for index in rows})

    def _show_residual(self) -> None:
        reason = why_no_residual(self.session)
        self.residual_note.say(reason)
        if not reason:
            self.display.residual.show()

    def _add_layer(self) -> None:
        if self.session.transcripts is not None:
            make = partial(all_calls_layer, self.session.transcripts, self.session.q)
            self.task.start(make, self.session.viewer.add_layer)


def _table_of(genes: GeneTable) -> QTableView:
    table = QTableView()
    table.setModel(genes)
    header = plain_table(table)
    header.setSectionResizeMode(QHeaderView.ResizeMode.Fixed)
    header.setDefaultSectionSize(_NUMBER_WIDTH)
    header.setSectionResizeMode(NAME_COLUMN, QHeaderView.ResizeMode.Stretch)
    table.setStyleSheet("QTableView::indicator:unchecked { border: 1px solid gray; }")  # unseen in the dark
    table.setSortingEnabled(True)
    table.sortByColumn(CALLS_COLUMN, Qt.SortOrder.DescendingOrder)
    table.setToolTip(tooltip("Tick a gene to show it. Double-click one to see it alone."))
    return table
