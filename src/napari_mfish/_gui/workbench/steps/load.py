"""Step 1: the images, the codebook, the field and its registration."""

from dataclasses import asdict
from functools import partial
from pathlib import Path

from napari.components import LayerList
from napari.layers import Image
from qtpy.QtCore import QSignalBlocker, Qt
from qtpy.QtWidgets import QFormLayout, QWidget

from napari_mfish._core.errors import InputError
from napari_mfish._core.progress import Progress
from napari_mfish._core.settings import InputSettings
from napari_mfish._gui.canvas.backdrop import OneRound, Subject
from napari_mfish._gui.canvas.layers import DRAWN, OURS
from napari_mfish._gui.layout_options import with_options
from napari_mfish._gui.readers import sample_folder
from napari_mfish._gui.session import Session, Stage
from napari_mfish._gui.source import Source
from napari_mfish._gui.widgets.choices import Choice, tabs
from napari_mfish._gui.widgets.forms import Fold, SettingsForm, line_up
from napari_mfish._gui.widgets.parts import FILL, Note, Text, ask_folder, ask_open, button, column, row
from napari_mfish._gui.widgets.tasks import UNDER_WAY, Task
from napari_mfish._gui.workbench.findings import corrections_found, registration_found
from napari_mfish._gui.workbench.loading.bits import BitsPanel
from napari_mfish._gui.workbench.loading.descriptions import assumptions, describe_codebook, describe_images
from napari_mfish._gui.workbench.loading.images import ImagesPanel
from napari_mfish._gui.workbench.loading.rounds import RoundsPanel
from napari_mfish._gui.workbench.steps.step import Step
from napari_mfish._io.images.formats import is_image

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
_IMAGES_TAB = 0
_ROUNDS_TAB = 1
_BITS_TAB = 2


class LoadStep(Step):
    short = "Load"
    title = "Load the rounds and their codebook"
    tunes = Stage.ALIGN

    def __init__(self, session: Session, task: Task) -> None:
        super().__init__(session, task)
        self._source: Source | None = None  # for which a tab was last chosen
        self._tab = _ROUNDS_TAB  # which is on show whenever it has something to show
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
        session.task.busy_changed.connect(self.refresh_if_visible)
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
        self._choices = QWidget()
        choices = QFormLayout(self._choices)
        choices.setContentsMargins(0, 0, 0, 0)
        choices.setVerticalSpacing(4)
        choices.addRow("Field", self.field)
        choices.addRow("Show", self.subject)

        self.images = ImagesPanel(self.session)
        self.registered_text = Text()
        self.rounds = RoundsPanel(self.session, self.display.arrows)
        self.rounds.table.itemSelectionChanged.connect(self._follow_round)
        self.bits = BitsPanel(self.session)
        self.bits.picked.connect(partial(self._show_subject, _ONE_BIT))
        self.tabs = tabs("Images", "Rounds", "Bits")
        self.tabs.currentChanged.connect(self._choose_tab)

        loaded = QWidget()
        layout = column(self._choices, self.tabs, self.registered_text, *self._pages, parent=loaded)
        for page in self._pages:
            layout.setStretchFactor(page, 1)
        return loaded

    @property
    def _pages(self) -> tuple[QWidget, ...]:
        """In the order of the tabs."""
        return self.images, self.rounds, self.bits

    def _build_settings(self) -> None:
        session = self.session
        self.corrections = SettingsForm(session.settings.corrections)
        self.corrections.edited.connect(lambda value: session.update(corrections=value))
        self.corrections_fold = Fold("Corrections", self.corrections)

        self.registration = SettingsForm(session.settings.registration, fold=False)
        self.registration.edited.connect(lambda value: session.update(registration=value))
        self.input = SettingsForm(session.settings.input, fold=False)
        self.input.controls["microns_per_pixel"].native.setSpecialValueText("automatic")
        self.input.edited.connect(self._edit_input)
        self.advanced = Fold("Advanced", self.registration, self.input)
        line_up(self.advanced)

    def refresh(self) -> None:
        session = self.session
        experiment = session.experiment
        aligned = session.aligned
        self.corrections.show_value(session.settings.corrections)
        self.registration.show_value(session.settings.registration)
        self.input.show_value(session.settings.input)
        self.images_text.setText(describe_images(session))
        self.codebook_text.setText(describe_codebook(session))
        self._drop_zone.setVisible(session.source is None and session.result is None)
        self.images_text.setVisible(self._drop_zone.isHidden())
        self.note.clear()
        if self.display.backdrop.subject == "bits":  # as it is again for each new field
            self.subject.setCurrentIndex(_ALL_BITS)
        self.assumed.say(assumptions(session))
        self.registered_text.setText(f"{registration_found(aligned)} {corrections_found(session)}".strip())
        self.images.refresh()
        self.rounds.refresh()
        self.bits.refresh()
        self._choices.setEnabled(experiment is not None)
        if experiment is not None:
            fovs = list(experiment.origins)
            self.field.offer([session.field_label(fov) for fov in fovs], fovs.index(session.fov))
        self._offer_tabs()
        self._loaded.setVisible(experiment is not None or self.images.has_content)

    def _offer_tabs(self) -> None:
        """New images open on their thumbnails if their layout was inferred, since that is for the user to check."""
        session = self.session
        is_read = session.experiment is not None
        if session.unclear is not None:
            self._source = session.source
            self._tab = _IMAGES_TAB
        elif is_read and session.source is not self._source:
            self._source = session.source
            self._tab = _IMAGES_TAB if session.reading and session.reading.takes_options else _ROUNDS_TAB
        has_bits = is_read or (session.reading is not None and session.unclear is None)  # also while read again
        has_rounds = has_bits and (session.aligned is None or bool(session.aligned.registration.rounds))
        enabled = {_IMAGES_TAB: self.images.has_content, _ROUNDS_TAB: has_rounds, _BITS_TAB: has_bits}
        fallback = _BITS_TAB if has_bits else _IMAGES_TAB
        with QSignalBlocker(self.tabs):
            for tab, is_enabled in enabled.items():
                self.tabs.setTabEnabled(tab, is_enabled)
            self.tabs.setCurrentIndex(self._tab if enabled[self._tab] else fallback)
        self.bits.setEnabled(is_read)
        self._choices.setVisible(has_bits)
        self._show_page()

    def _choose_tab(self, tab: int) -> None:
        self._tab = tab
        self._show_page()

    def _show_page(self) -> None:
        """Not as a stack of widgets, in which every page would be as high as the thumbnails."""
        for tab, page in enumerate(self._pages):
            page.setVisible(tab == self.tabs.currentIndex())
        self.registered_text.setHidden(self.tabs.currentIndex() == _IMAGES_TAB)

    def show_all_bits(self) -> None:
        self._show_subject(_ALL_BITS)

    def show_table_of_bits(self) -> None:
        self.refresh()
        self.tabs.setCurrentIndex(_BITS_TAB)
        self.scroll_to(self.bits.image_of_bit)

    def show_bit(self, bit: int) -> None:
        self._point_at(bit, _BITS_TAB)
        self._show_subject(_ONE_BIT)
        self.scroll_to(self.bits.image_of_bit)

    def show_round(self, bit: int) -> None:
        """This bit's, against the others."""
        self._point_at(bit, _ROUNDS_TAB)
        self._show_subject(_ONE_ROUND)

    def show_rounds(self) -> None:
        self._point_at(self.bits.selected, _ROUNDS_TAB)
        self._show_subject(_ALL_ROUNDS)

    def show_halves(self) -> None:
        self._point_at(self.bits.selected, _ROUNDS_TAB)
        self._show_subject(_HALVES)

    def _point_at(self, bit: int, tab: int) -> None:
        """Select it and its round in the tables."""
        self.refresh()
        assert self.session.aligned is not None
        self.tabs.setCurrentIndex(tab if self.tabs.isTabEnabled(tab) else _BITS_TAB)
        self.rounds.select(self.session.aligned.field.bits[bit].round)
        self.bits.select(bit)

    def drop(self, paths: list[Path]) -> None:
        """Images, a codebook, or both. Several images stand for their folder."""
        self.task.start(lambda _: [path for path in paths if _is_codebook(path)], partial(self._open_dropped, paths))

    def _open_dropped(self, paths: list[Path], codebooks: list[Path]) -> None:
        if codebooks:
            self.session.set_codebook(codebooks[0])
        if images := [path for path in paths if path not in codebooks]:
            self.session.open_path(images[0] if len(images) == 1 else images[0].parent)

    @property
    def _round(self) -> int:
        """The selected one, or without registration the selected bit's."""
        if self.rounds.selected is not None:
            return self.rounds.selected
        return self.session.aligned.field.bits[self.bits.selected].round if self.session.aligned else 0

    def _follow_round(self) -> None:
        if self.subject.currentIndex() == _ONE_ROUND:
            self._show_subject(_ONE_ROUND)

    def _show_subject(self, index: int) -> None:
        subjects: tuple[Subject, ...] = ("bits", self.bits.selected, "before", "after", OneRound(self._round), "halves")
        self.subject.setCurrentIndex(index)
        self.display.backdrop.show(subjects[index])

    def hideEvent(self, event: object) -> None:
        """The later steps are about the registered bits."""
        if self.subject.currentIndex() not in (_ALL_BITS, _ONE_BIT):
            self.show_all_bits()

    def _choose_field(self, index: int) -> None:
        assert self.session.experiment is not None
        self.session.set_fov(list(self.session.experiment.origins)[index])

    def _edit_input(self, edited: InputSettings) -> None:
        self.session.update(input=with_options(self.session.settings.input, asdict(edited)))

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
    zone = Text("Drop a file or a folder here\n\nAs the microscope saved it,\nMERlin, MERSCOPE, SpaceTx, or a result")
    zone.setAlignment(Qt.AlignmentFlag.AlignCenter)
    zone.setStyleSheet("border: 2px dashed #80808080; border-radius: 8px; padding: 50px 10px;")
    return zone
