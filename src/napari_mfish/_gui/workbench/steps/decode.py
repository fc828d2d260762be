"""Step 4: the decoder, the prior and the threshold q."""

from dataclasses import fields, replace
from pathlib import Path

import numpy as np
from magicgui import widgets as magic
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QDoubleSpinBox, QLabel, QWidget

from napari_mfish._charts import calls as call_charts
from napari_mfish._charts.chart import Chart
from napari_mfish._core.arrays import Ints
from napari_mfish._core.progress import Progress
from napari_mfish._core.settings import DecodingSettings, Settings
from napari_mfish._gui.session import Session, Stage
from napari_mfish._gui.transcripts import Transcripts, q_step
from napari_mfish._gui.widgets.forms import Fold, SettingsForm, form_of
from napari_mfish._gui.widgets.parts import BackendLine, Note, Text, ask_open, column, row, tooltip
from napari_mfish._gui.widgets.plots import Plot
from napari_mfish._gui.widgets.tasks import Pause, Task
from napari_mfish._gui.workbench.steps.step import Choice, Step, show_warnings, tabs
from napari_mfish._results.summary import unreachable

_PRIORS = ("estimate", "uniform")
_ABOUT = {spec.name: spec.metadata for spec in fields(DecodingSettings)}
_PLOT_DELAY_MS = 30  # the figures are painted first


class Figure(QWidget):
    """A large number over its name."""

    def __init__(self, name: str, tip: str) -> None:
        super().__init__()
        self.number, self._name = QLabel(""), QLabel(name)
        self.number.setStyleSheet("font-size: 16px; font-weight: bold;")
        for label in (self.number, self._name):
            label.setAlignment(Qt.AlignmentFlag.AlignCenter)
        self.setToolTip(tooltip(tip))
        column(self.number, self._name, parent=self).setSpacing(0)


class DecodeStep(Step):
    short, title, needs = "Decode", "Decode, and choose how sure a call must be", Stage.DECODE

    def __init__(self, session: Session, task: Task) -> None:
        super().__init__(session, task)
        self._moffitt: tuple[Transcripts, Ints, Transcripts] | None = None  # for what; its counts; ours of the field
        self._comparing: Transcripts | None = None
        self._showing = False
        self.form = SettingsForm(session.settings.decoding, skip=("prior", "q", "target_fdr"))
        self.backend_form = SettingsForm(
            session.settings, skip=[spec.name for spec in fields(Settings) if spec.name != "backend"]
        )
        self.backend_form.controls["backend"].label = "Back end"
        self.backend_form.setToolTip(tooltip("auto takes an NVIDIA GPU that passes a self-test, and else the CPU."))
        self.backend = BackendLine()
        self.prior = Choice("How common each gene is: estimated from the images, all alike, or from a table.")
        self.q = magic.FloatSlider(min=0, max=1, step=0.001, label=_ABOUT["q"]["label"])
        self.q.tooltip = _ABOUT["q"]["tooltip"]
        self.q.native.findChild(QDoubleSpinBox).setDecimals(3)
        self.target = magic.FloatSpinBox(min=0, max=100, step=0.5, label=_ABOUT["target_fdr"]["label"])
        self.target.tooltip = tooltip("Sets the lowest q whose expected FDR is at most this.")
        self.target.native.setSuffix(" %")
        self.target.native.setDecimals(2)
        self.target.native.setSpecialValueText("none")
        self._threshold = form_of(self.q, self.target)
        self.figures = {
            "genes": Figure("gene calls", "Calls of genes with a posterior of at least q."),
            "blanks": Figure("blank calls", "Calls of words that no gene has, so all are errors."),
            "fdr": Figure("expected FDR", "The share of gene calls that their own posteriors expect to be wrong."),
            "blank_rate": Figure("blank rate", "Calls per blank over calls per gene. 5% is a usual limit."),
        }
        self.view = tabs("Per gene", "Against prior", "Against Moffitt")
        self.curve, self.counts, self.comparison = Plot(110), Plot(110), Text()
        self.note, self.target_note = Note(), Note()

        self.results = QWidget()
        figures = row(*self.figures.values())
        parts = (self._threshold.native, self.target_note, figures, self.curve, self.view, self.counts, self.comparison)
        column(self.note, *parts, self.backend, parent=self.results)
        choices = row(self.form, QLabel("Prior"), self.prior)
        choices.setStretch(2, 1)
        self.advanced = Fold("Advanced", self.backend_form)
        column(choices, self.results, self.advanced, None, parent=self).setStretchFactor(self.results, 100)

        self._plotting = Pause(self, _PLOT_DELAY_MS, self._draw)
        self.form.edited.connect(lambda value: session.update(decoding=value))
        self.backend_form.edited.connect(lambda value: session.update(backend=value.backend))
        self.prior.activated.connect(self._choose_prior)
        self.q.changed.connect(self._move_q)
        self.target.changed.connect(self._set_target)
        self.view.currentChanged.connect(self._draw)
        session.q_changed.connect(self._show_q)

    def refresh(self) -> None:
        session, prior = self.session, self.session.settings.decoding.prior
        self.backend_form.show_value(session.settings)
        table = [] if prior in _PRIORS else [Path(prior).name]
        self.prior.offer([*_PRIORS, "a table…", *table], 3 if table else _PRIORS.index(prior))
        self.results.setVisible(session.transcripts is not None)
        show_warnings(self.note, self._warnings())
        decoded = session.result.tissue.facts.values() if session.result else [session.calls]
        self.backend.say(field.backend for field in decoded if field is not None)
        self._show_q()

    def _warnings(self) -> list[str]:
        """Those of the earlier steps too, since Run all passes them by."""
        session = self.session
        if session.calls is None:
            return list(session.result.warnings if session.result else ())
        found = [text for made in (session.aligned, session.model, session.calls) if made for text in made.warnings]
        hint = "No spot was decoded. Check that the images show spots, or lower the peak threshold in step 2."
        return found if len(session.calls.word) else [hint, *found]

    def _show_q(self) -> None:
        decoding, transcripts = self.session.settings.decoding, self.session.transcripts
        self.form.show_value(decoding)
        self._showing = True
        self.q.value, self.target.value = decoding.q, 100 * decoding.target_fdr
        self._showing = False
        if transcripts is None:
            return
        curve, at, target = transcripts.curve, q_step(decoding.q), decoding.target_fdr
        texts = {
            "genes": f"{curve.gene_calls[at]:,}",
            "blanks": f"{curve.blank_calls[at]:,}",
            "fdr": _rate(curve.expected_fdr[at], "no calls"),
            "blank_rate": _rate(curve.blank_rate[at], "no calls" if curve.blank_words else "no blanks"),
        }
        for name, text in texts.items():
            self.figures[name].number.setText(text)
        missed = target and curve.q_for(target) is None
        self.target_note.say(f"{unreachable(curve, target)}." if missed else "", "warm")
        if not self._plotting.isActive():
            self._plotting.start()

    def _move_q(self, q: float) -> None:
        if not self._showing:
            self.session.set_q(q)

    def _set_target(self, percent: float) -> None:
        if not self._showing:
            self.session.set_q(self.session.q, round(percent / 100, 6))

    def _choose_prior(self, index: int) -> None:
        prior = self.session.settings.decoding.prior
        if index < len(_PRIORS):
            prior = _PRIORS[index]
        elif index == len(_PRIORS):
            prior = str(ask_open(self, "Choose a table of genes and their abundances") or prior)
        self.session.update(decoding=replace(self.session.settings.decoding, prior=prior))

    def _draw(self) -> None:
        session, transcripts, model = self.session, self.session.transcripts, self.session.model
        if transcripts is None or model is None or not self.isVisible():
            return
        codebook, counts, view = transcripts.codebook, transcripts.counts_at(session.q), self.view.currentIndex()
        self.curve.draw(call_charts.yield_against_error(transcripts.curve, session.q))
        self.comparison.setVisible(view == 2)
        if view == 0:
            self.counts.draw(call_charts.counts_per_gene(codebook, counts))
        elif view == 1:
            kind = session.settings.decoding.prior if session.is_current(Stage.FIT) else ""
            self.counts.draw(call_charts.counts_against_prior(codebook, counts, model.prior, kind))
        elif self._moffitt is not None and self._moffitt[0] is transcripts:
            moffitt, counts = self._moffitt[1], self._moffitt[2].counts_at(session.q)
            self.counts.draw(call_charts.counts_against_moffitt(codebook, counts, moffitt))
            self.comparison.setText(
                f"Field {session.fov}: {call_charts.change_from_moffitt(codebook, counts, moffitt)}"
            )
        else:
            self.counts.draw(Chart("Counts against Moffitt's decoder"))
            self._compare(transcripts)

    def _compare(self, transcripts: Transcripts) -> None:
        session, aligned, model, result = self.session, self.session.aligned, self.session.model, self.session.result
        if aligned is None or model is None or not session.is_current(Stage.DECODE):
            self.comparison.setText("The comparison waits for the field's images and for calls that are up to date.")
            return
        if self.task.busy and self._comparing is transcripts:
            return
        settings = replace(session.settings, decoding=replace(session.settings.decoding, decoder="moffitt"))
        codebook = transcripts.codebook

        def work(progress: Progress) -> tuple[Transcripts, Ints, Transcripts]:
            from napari_mfish._pipeline.stages import decode_field

            word = decode_field(aligned, model, codebook, settings, progress).word
            ours = (
                Transcripts.of_calls(codebook, transcripts.placement, result.calls(aligned.field.fov))
                if result
                else transcripts
            )
            return transcripts, np.bincount(word[word >= 0], minlength=len(codebook.names)), ours

        self._comparing = transcripts
        self.comparison.setText("The comparison waits for this field to be decoded with Moffitt's rule.")
        self.task.start(work, self._show_comparison)

    def _show_comparison(self, made: tuple[Transcripts, Ints, Transcripts]) -> None:
        self._moffitt = made
        self._draw()


def _rate(share: float, reason: str) -> str:
    return reason if np.isnan(share) else f"{share:.1%}"
