"""Step 1: the images, the codebook, the field and its registration."""

from dataclasses import replace
from functools import partial
from pathlib import Path

from napari.layers import Image
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QFormLayout, QHeaderView, QStackedWidget, QTableWidget, QTableWidgetItem, QWidget

from napari_mfish._core.codebook import Codebook
from napari_mfish._core.errors import InputError
from napari_mfish._core.progress import Progress
from napari_mfish._gui.canvas.backdrop import Subject
from napari_mfish._gui.canvas.layers import DRAWN, OURS
from napari_mfish._gui.readers import sample_folder
from napari_mfish._gui.session import Session
from napari_mfish._gui.source import Source
from napari_mfish._gui.widgets.forms import Fold, SettingsForm, line_up
from napari_mfish._gui.widgets.parts import Note, Text, ask_folder, ask_open, button, column, row, tooltip
from napari_mfish._gui.widgets.tasks import Task
from napari_mfish._gui.workbench.findings import corrections_found, registration_found
from napari_mfish._gui.workbench.steps.rounds import RoundsPanel
from napari_mfish._gui.workbench.steps.step import ROW_HEIGHT, Choice, Step, plain_table, show_warnings, tabs
from napari_mfish._io.images.formats import is_image
from napari_mfish._io.wording import counted

_SUBJECTS = ("All bits, registered", "The selected bit", "Rounds before registration", "Rounds after registration")
_COLUMNS = ("Bit", "Round", "Image", "Shift y, x (px)")


class LoadStep(Step):
    short, title, needs = "Load", "Load the rounds and their codebook", None

    def __init__(self, session: Session, task: Task) -> None:
        super().__init__(session, task)
        self.folder_button = button("Folder…", "An experiment's folder, or a result folder.", self._ask_folder)
        self.file_button = button("File…", "A stack with a plane for each bit, or a manifest.", self._ask_file)
        self.layers_button = button(
            "Open layers", "Use the selected image layers, in their order, or all of them.", self._use_layers
        )
        self.sample_button = button("Sample", "Try the workbench on a simulated field.", self._use_sample)
        self.codebook_button = button("Codebook…", "Choose which bits each gene lights.", self._ask_codebook)
        self.images_text, self.codebook_text, self.note = Text(), Text(), Note()
        self.field = Choice("The field of view to tune on. The model is fitted on a sample of all fields.")
        self.subject = Choice("Each round has a hue of its own, so that well registered beads are white.")
        self.subject.offer(_SUBJECTS, 0)
        self.image_of_bit = Choice("If the order is wrong, choose this bit's image. The two bits swap images.")
        self._bit_label, self.registered_text = Text(), Text()
        self.table = QTableWidget(0, len(_COLUMNS))
        self.table.setHorizontalHeaderLabels(_COLUMNS)
        self.table.setSelectionMode(QTableWidget.SelectionMode.SingleSelection)
        plain_table(self.table).setSectionResizeMode(2, QHeaderView.ResizeMode.Stretch)
        self.table.setMinimumHeight(7 * ROW_HEIGHT)
        self.rounds = RoundsPanel(session, self.display.arrows)
        self.tabs = tabs("Rounds", "Bits")
        self.corrections = SettingsForm(session.settings.corrections)
        self.corrections_fold = Fold("Corrections", self.corrections)
        self.registration = SettingsForm(session.settings.registration, fold=False)
        self.input = SettingsForm(session.settings.input, fold=False)
        self.input.controls["microns_per_pixel"].native.setSpecialValueText("automatic")
        self.assumed = Note()
        self.advanced = Fold("Advanced", self.registration, self.input)
        line_up(self.advanced)

        self._bit_label.setWordWrap(False)
        self._drop_zone = Text(
            "Drop a file or a folder here\n\nMERlin, MERSCOPE, SpaceTx,\nTIFF, OME-Zarr, or a result"
        )
        self._drop_zone.setAlignment(Qt.AlignmentFlag.AlignCenter)
        self._drop_zone.setStyleSheet("border: 2px dashed #80808080; border-radius: 8px; padding: 50px 10px;")
        choices, correction = QFormLayout(), row(self._bit_label, self.image_of_bit)
        choices.setVerticalSpacing(4)
        choices.addRow("Field", self.field)
        choices.addRow("Show", self.subject)
        correction.setStretch(1, 2)
        bits = QWidget()
        column(self.table, correction, parent=bits)
        pages = QStackedWidget()
        pages.addWidget(self.rounds)
        pages.addWidget(bits)
        self._loaded = QWidget()
        column(choices, self.registered_text, self.tabs, pages, parent=self._loaded).setStretchFactor(pages, 1)
        codebook = row(self.codebook_text, self.codebook_button)
        codebook.setStretch(0, 1)
        sources = row(self.folder_button, self.file_button, self.layers_button, self.sample_button)
        layout = column(
            sources,
            self._drop_zone,
            self.images_text,
            codebook,
            self.note,
            self._loaded,
            self.assumed,
            self.corrections_fold,
            self.advanced,
            None,
            parent=self,
        )
        layout.setStretchFactor(self._loaded, 100)

        self.field.activated.connect(self._choose_field)
        self.subject.activated.connect(self._show_subject)
        self.image_of_bit.activated.connect(self._swap_images)
        self.table.itemSelectionChanged.connect(self._select_bit)
        self.tabs.currentChanged.connect(pages.setCurrentIndex)
        self.corrections.edited.connect(lambda value: session.update(corrections=value))
        self.registration.edited.connect(lambda value: session.update(registration=value))
        self.input.edited.connect(lambda value: session.update(input=value))

    def refresh(self) -> None:
        session, experiment, aligned = self.session, self.session.experiment, self.session.aligned
        self.corrections.show_value(session.settings.corrections)
        self.registration.show_value(session.settings.registration)
        self.input.show_value(session.settings.input)
        self.images_text.setText(self._describe_images())
        self.codebook_text.setText(self._describe_codebook())
        self._drop_zone.setVisible(session.source is None and session.result is None)
        self.images_text.setVisible(self._drop_zone.isHidden())
        self._loaded.setVisible(experiment is not None)
        show_warnings(self.note, aligned.warnings if aligned else ())
        notes = (*(experiment.notes if experiment else ()), *(session.codebook.notes if session.codebook else ()))
        self.assumed.say("\n".join(notes))
        self.registered_text.setText(f"{registration_found(aligned)} {corrections_found(session)}".strip())
        self.rounds.refresh()
        if aligned is not None:
            self.tabs.setTabEnabled(0, bool(aligned.registration.rounds))
        if experiment is not None:
            fovs = list(experiment.origins)
            self.field.offer([str(fov) for fov in fovs], fovs.index(session.fov))
            self._fill_table()

    def drop(self, paths: list[Path]) -> None:
        """Images, a codebook, or both. Several images stand for their folder."""
        self.task.start(lambda _: [path for path in paths if _is_codebook(path)], partial(self._open_dropped, paths))

    def _open_dropped(self, paths: list[Path], codebooks: list[Path]) -> None:
        if codebooks:
            self.session.set_codebook(codebooks[0])
        if images := [path for path in paths if path not in codebooks]:
            self.session.open_path(images[0] if len(images) == 1 else images[0].parent)

    def _describe_images(self) -> str:
        session, experiment = self.session, self.session.experiment
        if experiment is not None:
            (planes, height, width), size = experiment.shape, experiment.microns_per_pixel
            parts = [f"{counted(len(experiment.origins), 'field')} of {width} x {height} px"]
            parts += [f"{planes} planes"] * (planes > 1) + [f"{size:g} µm/px" if size != 1 else "no pixel size"]
            return f"{experiment.name}: {', '.join(parts)}."
        if session.source is not None:
            return session.source.name
        return f"The result in {session.result.folder.name}, without its images." if session.result else ""

    def _describe_codebook(self) -> str:
        path = self.session.codebook_path
        if self.session.codebook is not None:
            return f"{path.name if path else 'Codebook'}: {_describe(self.session.codebook)}"
        return path.name if path else "A codebook that lies with the images is found by itself."

    def _fill_table(self) -> None:
        experiment, aligned = self.session.experiment, self.session.aligned
        bits = aligned.field.bits if aligned else experiment.bits if experiment else ()
        self.table.setRowCount(len(bits))
        for index, bit in enumerate(bits):
            shift = "{:+.1f}, {:+.1f}".format(*aligned.shifts[index].round(1) + 0.0) if aligned else "…"
            shift = "not usable" if aligned and not aligned.usable[index] else shift
            for place, text in enumerate((bit.name, str(bit.round), bit.source, shift)):
                item = QTableWidgetItem(text)
                item.setToolTip(tooltip(f"{bit.name}: {bit.source}" + (f", colour {bit.colour}" if bit.colour else "")))
                if place == 1:
                    item.setTextAlignment(Qt.AlignmentFlag.AlignCenter)
                self.table.setItem(index, place, item)
        if bits:
            self.image_of_bit.offer([bit.source or f"image {index}" for index, bit in enumerate(bits)], self._bit)
            self._bit_label.setText(f"{bits[self._bit].name} is in")

    @property
    def _bit(self) -> int:
        return max(0, int(self.table.currentRow()))

    def _select_bit(self) -> None:
        if cells := self.table.selectedItems():
            self.image_of_bit.setCurrentIndex(self._bit)
            self._bit_label.setText(f"{cells[0].text()} is in")
            self.subject.setCurrentIndex(1)
            self._show_subject(1)

    def _show_subject(self, index: int) -> None:
        subjects: tuple[Subject, ...] = ("bits", self._bit, "before", "after")
        self.display.backdrop.show(subjects[index])

    def hideEvent(self, event: object) -> None:
        """The later steps are about the registered bits."""
        if self.subject.currentIndex() > 1:
            self.subject.setCurrentIndex(0)
            self._show_subject(0)

    def _swap_images(self, other: int) -> None:
        settings, bit = self.session.settings.input, self._bit
        order = list(settings.bit_order or range(self.table.rowCount()))
        order[bit], order[other] = order[other], order[bit]
        self.session.update(input=replace(settings, bit_order=() if order == sorted(order) else tuple(order)))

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
            progress(0.3, "Simulating the sample")
            return sample_folder()

        self.task.start(work, self.session.open_sample)

    def _use_layers(self) -> None:
        layers = self.session.viewer.layers
        images = [layer for layer in layers if isinstance(layer, Image) and layer.metadata.get(OURS) != DRAWN]
        selected = [layer for layer in images if layer in layers.selection]
        # napari selects the last layer that it opened, and one plane is never meant alone.
        meant = selected if len(selected) > 1 or (selected and selected[0].ndim > 2 and not _alike(images)) else images
        if meant:
            self.session.open(Source.of_layers(meant))
        else:
            self.note.say("No image layer is open. Open the rounds with File > Open, then press this again.", "warm")


def _is_codebook(path: Path) -> bool:
    from napari_mfish._io.tables.codebooks import read_codebook

    try:
        return not is_image(path) and path.is_file() and bool(read_codebook(path))
    except InputError:
        return False


def _alike(images: list[Image]) -> bool:
    return len({image.data.shape for image in images}) == 1


def _describe(codebook: Codebook) -> str:
    blanks, weights = int(codebook.is_blank.sum()), codebook.words.sum(axis=1)
    lit = f"{weights.min()}" if weights.min() == weights.max() else f"{weights.min()} to {weights.max()}"
    return (
        f"{counted(len(weights) - blanks, 'gene')} and {counted(blanks, 'blank')}, "
        f"each lighting {lit} of {len(codebook.bit_names)} bits."
    )
