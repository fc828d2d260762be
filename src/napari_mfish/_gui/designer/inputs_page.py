"""The page where the codebook, the abundances and the channel are chosen."""

from collections.abc import Callable
from pathlib import Path

from qtpy.QtCore import Signal

from napari_mfish._core.codebook import Codebook
from napari_mfish._design.charts import channel_chart
from napari_mfish._design.inputs import Fit, channel_for, load_design
from napari_mfish._design.options import PAPER_FALLOUT, PAPER_FALSE_ALARM
from napari_mfish._gui.designer.page import Loader, Page
from napari_mfish._gui.designer.parts import file_field, text_field, typed
from napari_mfish._gui.session import Session, Stage
from napari_mfish._gui.widgets.forms import form_of
from napari_mfish._gui.widgets.parts import Text, ask_folder, button, row

_PER_BIT = "One number, or one for each bit with commas between. The paper's mean is {}."


class InputsPage(Page):
    """A field that is left empty comes from the fitted run, as on the command line."""

    changed = Signal()

    def __init__(self, session: Session, go_on: Callable[[], object]) -> None:
        super().__init__()
        self._session = session
        self.fit: Fit | None = None
        self.codebook = file_field("Codebook", "In any form that the workbench reads.")
        self.prior = file_field("Abundances", "A table of genes and their FPKM, TPM or counts; or the word uniform.")
        self.prior.line_edit.native.setPlaceholderText("A table, or the word uniform")
        self.false_alarm = text_field(
            "False alarm", f"How often a 0 is read as 1. {_PER_BIT.format(PAPER_FALSE_ALARM)}",
            value=str(PAPER_FALSE_ALARM),
        )  # fmt: skip
        self.fallout = text_field(
            "Fallout", f"How often a 1 is read as 0. {_PER_BIT.format(PAPER_FALLOUT)}", value=str(PAPER_FALLOUT)
        )
        self._form = form_of(self.codebook, self.prior, self.false_alarm, self.fallout)
        self.session_button = button("The workbench's fit", "Fit a model in the workbench first.", self.take_session)
        self.result_button = button("A result folder…", "The folder of an earlier decoding.", self._ask_result)
        self.next_button = button("Evaluate", "Predict each gene's errors.", go_on, primary=True)
        self.arrange(
            Text("Predict each gene's errors before an experiment, and give genes the words that make them fewest."),
            self._form.native,
            Text("Or take each bit's rates, and any field left empty, from"),
            row(self.session_button, self.result_button),
            self.gallery,
            footer=row(None, self.next_button),
        )
        self._form.changed.connect(lambda _: self.changed.emit())
        session.changed.connect(self._follow_session)
        self._follow_session()

    def loader(self) -> Loader:
        """A function that reads the inputs as they stand at this call."""
        codebook: str | Codebook | None = typed(self.codebook)
        if codebook is None and self.fit is None:
            codebook = self._session.codebook
        prior = typed(self.prior)
        false_alarm = typed(self.false_alarm)
        fallout = typed(self.fallout)
        fit = self.fit
        return lambda _: load_design(codebook, prior, false_alarm, fallout, fit)

    def session_fit(self) -> Fit | None:
        """The workbench's fit, if it has one that is up to date."""
        session = self._session
        if session.codebook is None or session.model is None or not session.is_current(Stage.FIT):
            return None
        has_soft_calls = session.settings.decoding.decoder == "soft" and session.is_current(Stage.DECODE)
        if session.transcripts is None or not has_soft_calls:
            return Fit(session.codebook, session.model)
        curve = session.transcripts.curve
        return Fit(session.codebook, session.model, lambda: curve)

    def take_session(self) -> None:
        self._take(self.session_fit(), "the workbench's fit")

    def take_result(self, folder: Path) -> None:
        self.task.start(lambda _: Fit.of_run(folder), lambda fit: self._take(fit, f"the run in {folder.name}"))

    def _take(self, fit: Fit | None, origin: str) -> None:
        assert fit is not None
        self.fit = fit
        self.false_alarm.value = ""
        self.fallout.value = ""
        for field in (self.codebook.line_edit, self.prior.line_edit, self.false_alarm, self.fallout):
            field.native.setPlaceholderText(f"From {origin}")
        channel = channel_for(fit.codebook.bit_names, None, None, fit)
        self.gallery.present({"channel": channel_chart(channel, fit.codebook.bit_names)})
        self.changed.emit()

    def _ask_result(self) -> None:
        if folder := ask_folder(self, "Folder of an earlier result"):
            self.take_result(folder)

    def _follow_session(self) -> None:
        session = self._session
        self.session_button.setEnabled(self.session_fit() is not None)
        if self.fit is None:
            self.codebook.line_edit.native.setPlaceholderText("From the workbench" if session.codebook else "")
