"""Step 1: the images, the codebook, the field and its registration."""

from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
from napari.components import LayerList
from napari.layers import Image
from qtpy.QtCore import QSignalBlocker, Qt
from qtpy.QtWidgets import QFormLayout, QHeaderView, QStackedWidget, QTableWidget, QTableWidgetItem, QWidget

from napari_mfish._core.codebook import Codebook
from napari_mfish._core.errors import InputError
from napari_mfish._core.experiment import Bit, Experiment
from napari_mfish._core.progress import Progress
from napari_mfish._core.results import AlignedField
from napari_mfish._gui.canvas.backdrop import OneRound, Subject
from napari_mfish._gui.canvas.layers import DRAWN, OURS
from napari_mfish._gui.readers import sample_folder
from napari_mfish._gui.session import Session, Stage
from napari_mfish._gui.source import Source
from napari_mfish._gui.widgets.choices import Choice, tabs
from napari_mfish._gui.widgets.forms import Fold, SettingsForm, line_up
from napari_mfish._gui.widgets.parts import FILL, Note, Text, ask_folder, ask_open, button, column, row, tooltip
from napari_mfish._gui.widgets.tables import LEAST_TABLE_HEIGHT, plain_table
from napari_mfish._gui.widgets.tasks import UNDER_WAY, Task
from napari_mfish._gui.workbench.findings import corrections_found, registration_found, shift_text
from napari_mfish._gui.workbench.steps.rounds import RoundsPanel
from napari_mfish._gui.workbench.steps.step import Step
from napari_mfish._io.images.formats import is_image
from napari_mfish._io.wording import counted

_SUBJECTS = (
    "All bits, registered",
    "The selected bit",
    "Rounds before registration",
    "Rounds after registration",
    "The selected round against the others",
    "The late rounds against the early",
)
_ALL_BITS = 0  # in that list
_ONE_BIT = 1
_ALL_ROUNDS = 3
_ONE_ROUND = 4
_HALVES = 5
_ROUNDS_TAB = 0
_BITS_TAB = 1
_COLUMNS = ("Bit", "Round", "Image", "Shift y, x (px)")
_ROUND_COLUMN = 1
_IMAGE_COLUMN = 2


class LoadStep(Step):
    short = "Load"
    title = "Load the rounds and their codebook"
    tunes = Stage.ALIGN

    def __init__(self, session: Session, task: Task) -> None:
        super().__init__(session, task)
        self.folder_button = button("Folder…", "An experiment's folder, or a result folder.", self._ask_folder)
        self.file_button = button("File…", "A stack with a plane for each bit, or a manifest.", self._ask_file)
        self.layers_button = button(
            "Open layers", "Use the selected image layers, in their order, or all of them.", self._use_layers
        )
        self.sample_button = button("Sample", "Try the workbench on a simulated field.", self._use_sample)
        sources = row(self.folder_button, self.file_button, self.layers_button, self.sample_button)
        self._drop_zone = _drop_zone()
        self.images_text = Text()

        self.codebook_text = Text()
        self.codebook_button = button("Codebook…", "Choose which bits each gene lights.", self._ask_codebook)
        codebook = row(self.codebook_text, self.codebook_button)
        codebook.setStretch(0, 1)

        self.note = Note()
        self._loaded = self._build_loaded()
        self.assumed = Note()
        self._build_settings()
        layout = column(
            sources, self._drop_zone, self.images_text, codebook, self.note, self._loaded, self.assumed,
            self.corrections_fold, self.advanced, None, parent=self,
        )  # fmt: skip
        layout.setStretchFactor(self._loaded, FILL)

    def _build_loaded(self) -> QWidget:
        """The part that is shown once there are images."""
        self.field = Choice("The field of view to tune on. The model is fitted on a sample of all fields.")
        self.field.activated.connect(self._choose_field)
        self.subject = Choice("Each round has a hue of its own, so that well registered beads are white.")
        self.subject.offer(_SUBJECTS, _ALL_BITS)
        self.subject.activated.connect(self._show_subject)
        choices = QFormLayout()
        choices.setVerticalSpacing(4)
        choices.addRow("Field", self.field)
        choices.addRow("Show", self.subject)

        self.registered_text = Text()
        self.rounds = RoundsPanel(self.session, self.display.arrows)
        self.rounds.table.itemSelectionChanged.connect(self._follow_round)
        pages = QStackedWidget()
        pages.addWidget(self.rounds)
        pages.addWidget(self._build_bits())
        self.tabs = tabs("Rounds", "Bits")
        self.tabs.currentChanged.connect(pages.setCurrentIndex)

        loaded = QWidget()
        column(choices, self.registered_text, self.tabs, pages, parent=loaded).setStretchFactor(pages, 1)
        return loaded

    def _build_bits(self) -> QWidget:
        self.table = QTableWidget(0, len(_COLUMNS))
        self.table.setHorizontalHeaderLabels(_COLUMNS)
        self.table.setSelectionMode(QTableWidget.SelectionMode.SingleSelection)
        plain_table(self.table).setSectionResizeMode(_IMAGE_COLUMN, QHeaderView.ResizeMode.Stretch)
        self.table.setMinimumHeight(LEAST_TABLE_HEIGHT)
        self.table.itemSelectionChanged.connect(self._select_bit)

        self._bit_label = Text()
        self._bit_label.setWordWrap(False)
        self.image_of_bit = Choice("If the order is wrong, choose this bit's image. The two bits swap images.")
        self.image_of_bit.activated.connect(self._swap_images)
        reorder = row(self._bit_label, self.image_of_bit)
        reorder.setStretch(1, 2)

        bits = QWidget()
        column(self.table, reorder, parent=bits)
        return bits

    def _build_settings(self) -> None:
        session = self.session
        self.corrections = SettingsForm(session.settings.corrections)
        self.corrections.edited.connect(lambda value: session.update(corrections=value))
        self.corrections_fold = Fold("Corrections", self.corrections)

        self.registration = SettingsForm(session.settings.registration, fold=False)
        self.registration.edited.connect(lambda value: session.update(registration=value))
        self.input = SettingsForm(session.settings.input, fold=False)
        self.input.controls["microns_per_pixel"].native.setSpecialValueText("automatic")
        self.input.edited.connect(lambda value: session.update(input=value))
        self.advanced = Fold("Advanced", self.registration, self.input)
        line_up(self.advanced)

    def refresh(self) -> None:
        session = self.session
        experiment = session.experiment
        aligned = session.aligned
        self.corrections.show_value(session.settings.corrections)
        self.registration.show_value(session.settings.registration)
        self.input.show_value(session.settings.input)
        self.images_text.setText(self._describe_images())
        self.codebook_text.setText(self._describe_codebook())
        self._drop_zone.setVisible(session.source is None and session.result is None)
        self.images_text.setVisible(self._drop_zone.isHidden())
        self._loaded.setVisible(experiment is not None)
        self.note.clear()
        if self.display.backdrop.subject == "bits":  # as it is again for each new field
            self.subject.setCurrentIndex(_ALL_BITS)
        read = [value for value in (experiment, session.codebook) if value is not None]
        self.assumed.say("\n".join(note for value in read for note in value.notes))
        self.registered_text.setText(f"{registration_found(aligned)} {corrections_found(session)}".strip())
        self.rounds.refresh()
        if aligned is not None:
            self.tabs.setTabEnabled(_ROUNDS_TAB, bool(aligned.registration.rounds))
        if experiment is not None:
            fovs = list(experiment.origins)
            self.field.offer([str(fov) for fov in fovs], fovs.index(session.fov))
            self._fill_table(aligned.field.bits if aligned else experiment.bits)

    def show_all_bits(self) -> None:
        self._show_subject(_ALL_BITS)

    def show_table_of_bits(self) -> None:
        self.tabs.setCurrentIndex(_BITS_TAB)
        self.scroll_to(self.image_of_bit)

    def show_bit(self, bit: int) -> None:
        self._point_at(bit, _BITS_TAB)
        self._select_bit()
        self.scroll_to(self.image_of_bit)

    def show_round(self, bit: int) -> None:
        """This bit's, against the others."""
        self._point_at(bit, _ROUNDS_TAB)
        self._show_subject(_ONE_ROUND)

    def show_rounds(self) -> None:
        self._point_at(self._bit, _ROUNDS_TAB)
        self._show_subject(_ALL_ROUNDS)

    def show_halves(self) -> None:
        self._point_at(self._bit, _ROUNDS_TAB)
        self._show_subject(_HALVES)

    def _point_at(self, bit: int, tab: int) -> None:
        """Select it and its round in the tables."""
        self.refresh()
        assert self.session.aligned is not None
        self.tabs.setCurrentIndex(tab if self.tabs.isTabEnabled(tab) else _BITS_TAB)
        self.rounds.select(self.session.aligned.field.bits[bit].round)
        with QSignalBlocker(self.table):
            self.table.selectRow(bit)

    def drop(self, paths: list[Path]) -> None:
        """Images, a codebook, or both. Several images stand for their folder."""
        self.task.start(lambda _: [path for path in paths if _is_codebook(path)], partial(self._open_dropped, paths))

    def _open_dropped(self, paths: list[Path], codebooks: list[Path]) -> None:
        if codebooks:
            self.session.set_codebook(codebooks[0])
        if images := [path for path in paths if path not in codebooks]:
            self.session.open_path(images[0] if len(images) == 1 else images[0].parent)

    def _describe_images(self) -> str:
        session = self.session
        if session.experiment is not None:
            return _describe_experiment(session.experiment)
        if session.source is not None:
            return session.source.name
        return f"The result in {session.result.folder.name}, without its images." if session.result else ""

    def _describe_codebook(self) -> str:
        path = self.session.codebook_path
        if self.session.codebook is not None:
            return f"{path.name if path else 'Codebook'}: {_describe_words(self.session.codebook)}"
        return path.name if path else "A codebook that lies with the images is found by itself."

    def _fill_table(self, bits: tuple[Bit, ...]) -> None:
        self.table.setRowCount(len(bits))
        for index, bit in enumerate(bits):
            colour = f", colour {bit.colour}" if bit.colour else ""
            texts = (bit.name, str(bit.round), bit.source, _describe_shift(self.session.aligned, index))
            for place, text in enumerate(texts):
                item = QTableWidgetItem(text)
                item.setToolTip(tooltip(f"{bit.name}: {bit.source}{colour}"))
                if place == _ROUND_COLUMN:
                    item.setTextAlignment(Qt.AlignmentFlag.AlignCenter)
                self.table.setItem(index, place, item)
        if bits:
            self.image_of_bit.offer([bit.source or f"image {index}" for index, bit in enumerate(bits)], self._bit)
            self._bit_label.setText(f"{bits[self._bit].name} is in")

    @property
    def _bit(self) -> int:
        return max(0, int(self.table.currentRow()))

    def _select_bit(self) -> None:
        if selected := self.table.selectedItems():
            self.image_of_bit.setCurrentIndex(self._bit)
            self._bit_label.setText(f"{selected[0].text()} is in")
            self._show_subject(_ONE_BIT)

    @property
    def _round(self) -> int:
        """The selected one, or without registration the selected bit's."""
        if self.rounds.selected is not None:
            return self.rounds.selected
        return self.session.aligned.field.bits[self._bit].round if self.session.aligned else 0

    def _follow_round(self) -> None:
        if self.subject.currentIndex() == _ONE_ROUND:
            self._show_subject(_ONE_ROUND)

    def _show_subject(self, index: int) -> None:
        subjects: tuple[Subject, ...] = ("bits", self._bit, "before", "after", OneRound(self._round), "halves")
        self.subject.setCurrentIndex(index)
        self.display.backdrop.show(subjects[index])

    def hideEvent(self, event: object) -> None:
        """The later steps are about the registered bits."""
        if self.subject.currentIndex() not in (_ALL_BITS, _ONE_BIT):
            self.show_all_bits()

    def _swap_images(self, other: int) -> None:
        settings = self.session.settings.input
        order = np.array(settings.bit_order or range(self.table.rowCount()))
        order[[self._bit, other]] = order[[other, self._bit]]
        is_as_read = (np.diff(order) > 0).all()
        self.session.update(input=replace(settings, bit_order=() if is_as_read else tuple(order.tolist())))

    def _choose_field(self, index: int) -> None:
        self.session.set_fov(int(self.field.itemText(index)))

    def _open(self, path: Path | None) -> None:
        if path is not None:
            self.session.open_path(path)

    def _ask_folder(self) -> None:
        self._open(ask_folder(self, "Choose an experiment or a result"))

    def _ask_file(self) -> None:
        self._open(ask_open(self, "Choose a stack of images or a manifest"))

    def _ask_codebook(self) -> None:
        if path := ask_open(self, "Choose the codebook"):
            self.session.set_codebook(path)

    def _use_sample(self) -> None:
        def work(progress: Progress) -> Path:
            progress(UNDER_WAY, "Simulating the sample")
            return sample_folder()

        self.task.start(work, self.session.open_sample)

    def _use_layers(self) -> None:
        if meant := _layers_meant(self.session.viewer.layers):
            self.session.open(Source.of_layers(meant))
        else:
            self.note.say("No image layer is open. Open the rounds with File > Open, then press this again.", "warm")


def _is_codebook(path: Path) -> bool:
    from napari_mfish._io.tables.codebooks import read_codebook

    try:
        return not is_image(path) and path.is_file() and bool(read_codebook(path))
    except InputError:
        return False


def _layers_meant(layers: LayerList) -> list[Image]:
    """The user's image layers that are selected, or else all of them."""
    images = [layer for layer in layers if isinstance(layer, Image) and layer.metadata.get(OURS) != DRAWN]
    selected = [layer for layer in images if layer in layers.selection]
    if len(selected) != 1:
        return selected or images
    # napari selects the last layer that it opened, so one is meant alone only if it is a stack among unlike layers.
    all_alike = len({image.data.shape for image in images}) == 1
    return selected if selected[0].ndim > 2 and not all_alike else images


def _drop_zone() -> Text:
    zone = Text("Drop a file or a folder here\n\nMERlin, MERSCOPE, SpaceTx,\nTIFF, OME-Zarr, or a result")
    zone.setAlignment(Qt.AlignmentFlag.AlignCenter)
    zone.setStyleSheet("border: 2px dashed #80808080; border-radius: 8px; padding: 50px 10px;")
    return zone


def _describe_experiment(experiment: Experiment) -> str:
    planes, height, width = experiment.shape
    parts = [f"{counted(len(experiment.origins), 'field')} of {width} x {height} px"]
    if planes > 1:
        parts.append(f"{planes} planes")
    size = experiment.microns_per_pixel
    parts.append("no pixel size" if size == 1 else f"{size:g} µm/px")
    return f"{experiment.name}: {', '.join(parts)}."


def _describe_shift(aligned: AlignedField | None, bit: int) -> str:
    if aligned is None:
        return "…"
    return shift_text(aligned, bit) if aligned.usable[bit] else "not usable"


def _describe_words(codebook: Codebook) -> str:
    blanks = int(codebook.is_blank.sum())
    weights = codebook.words.sum(axis=1)
    lit = f"{weights.min()}" if weights.min() == weights.max() else f"{weights.min()} to {weights.max()}"
    return (
        f"{counted(len(weights) - blanks, 'gene')} and {counted(blanks, 'blank')}, "
        f"each lighting {lit} of {len(codebook.bit_names)} bits."
    )
