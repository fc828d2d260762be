"""Step 4: the decoder, the prior and the threshold q."""

from dataclasses import fields, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from magicgui import widgets as magic
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QDoubleSpinBox, QLabel, QWidget

from napari_mfish._charts import calls as call_charts
from napari_mfish._charts.chart import Chart
from napari_mfish._core.arrays import Ints
from napari_mfish._core.progress import Progress
from napari_mfish._core.results import AlignedField, Model
from napari_mfish._core.settings import DecodingSettings, Settings
from napari_mfish._gui.session import Session, Stage
from napari_mfish._gui.transcripts import Q_DECIMALS, Transcripts
from napari_mfish._gui.widgets.choices import Choice, tabs
from napari_mfish._gui.widgets.forms import Fold, SettingsForm, form_of
from napari_mfish._gui.widgets.parts import FILL, BackendLine, Note, Text, ask_open, column, row, tooltip
from napari_mfish._gui.widgets.plots import Plot
from napari_mfish._gui.widgets.tasks import Pause, Task
from napari_mfish._gui.workbench.steps.step import Step
from napari_mfish._model.error_rates import q_step
from napari_mfish._quality.yields import unreachable

if TYPE_CHECKING:
    from napari_mfish._results.result import Result

_PRIORS = ("estimate", "uniform")
_ABOUT = {spec.name: spec.metadata for spec in fields(DecodingSettings)}
_PLOT_DELAY_MS = 30  # the figures are painted first
_PLOT_HEIGHT = 110  # screen pixels, at least
_PERCENT_DECIMALS = 2  # of the target error rate
_TARGET_DECIMALS = 6  # of the same as a share, so that no rounding error is saved with the settings

# The tabs over the counts.
_PER_GENE = 0
_AGAINST_PRIOR = 1
_AGAINST_MOFFITT = 2


class _Comparison(NamedTuple):
    """One field under the chosen decoder and under Moffitt's."""

    made_for: Transcripts  # those on show, which may be of a whole result
    ours: Transcripts
    moffitt_counts: Ints  # (words,)


class Figure(QWidget):
    """A large number over its name."""

    def __init__(self, name: str, tip: str) -> None:
        super().__init__()
        self.number = QLabel("")
        self._name = QLabel(name)
        self.number.setStyleSheet("font-size: 16px; font-weight: bold;")
        self._name.setStyleSheet("font-size: 11px;")  # so that five fit side by side
        self._name.setWordWrap(True)
        for label in (self.number, self._name):
            label.setAlignment(Qt.AlignmentFlag.AlignCenter)
        self.setToolTip(tooltip(tip))
        column(self.number, self._name, parent=self).setSpacing(0)


class DecodeStep(Step):
    short = "Decode"
    title = "Decode, and choose how sure a call must be"
    needs = Stage.DECODE
    tunes = Stage.DECODE

    def __init__(self, session: Session, task: Task) -> None:
        super().__init__(session, task)
        self._comparison: _Comparison | None = None
        self._comparing: Transcripts | None = None
        self._showing = False  # the controls are being set from the session, not by the user
        self._plotting = Pause(self, _PLOT_DELAY_MS, self._draw)

        self.form = SettingsForm(session.settings.decoding, skip=("prior", "q", "target_fdr"))
        self.prior = Choice("How common each gene is: estimated from the images, all alike, or from a table.")
        choices = row(self.form, QLabel("Prior"), self.prior)
        choices.setStretch(2, 1)
        self._build_threshold()
        self._build_results()
        all_but_backend = [spec.name for spec in fields(Settings) if spec.name != "backend"]
        self.backend_form = SettingsForm(session.settings, skip=all_but_backend)
        self.backend_form.controls["backend"].label = "Back end"
        self.backend_form.setToolTip(tooltip("auto takes an NVIDIA GPU that passes a self-test, and else the CPU."))
        self.advanced = Fold("Advanced", self.backend_form)
        column(choices, self.results, self.advanced, None, parent=self).setStretchFactor(self.results, FILL)

        self.form.edited.connect(lambda value: session.update(decoding=value))
        self.backend_form.edited.connect(lambda value: session.update(backend=value.backend))
        self.prior.activated.connect(self._choose_prior)
        self.q.changed.connect(self._move_q)
        self.target.changed.connect(self._set_target)
        self.view.currentChanged.connect(self._draw)
        session.q_changed.connect(self._show_q)

    def _build_threshold(self) -> None:
        self.q = magic.FloatSlider(min=0, max=1, step=1 / 10**Q_DECIMALS, label=_ABOUT["q"]["label"])
        self.q.tooltip = _ABOUT["q"]["tooltip"]
        self.q.native.findChild(QDoubleSpinBox).setDecimals(Q_DECIMALS)
        self.target = magic.FloatSpinBox(min=0, max=100, step=0.5, label=_ABOUT["target_fdr"]["label"])
        self.target.tooltip = tooltip(
            "Sets the lowest q whose FDR is at most this. Of the expected and the checked FDR, the larger decides."
        )
        self.target.native.setSuffix(" %")
        self.target.native.setDecimals(_PERCENT_DECIMALS)
        self.target.native.setSpecialValueText("none")
        self._threshold = form_of(self.q, self.target)

    def _build_results(self) -> None:
        self.target_note = Note()
        self.figures = {
            "genes": Figure("gene calls", "Calls of genes with a posterior of at least q."),
            "blanks": Figure("blank calls", "Calls of words that no gene has, so all are errors."),
            "fdr": Figure("expected FDR", "The share of gene calls that their own posteriors expect to be wrong."),
            "checked": Figure("checked FDR", "The share that the checks count as wrong. Shown when it is the larger."),
            "blank_rate": Figure("blank rate", "Calls per blank over calls per gene. 5% is a usual limit."),
        }
        self.curve = Plot(_PLOT_HEIGHT)
        self.view = tabs("Per gene", "Against prior", "Against Moffitt")
        self.counts = Plot(_PLOT_HEIGHT)
        self.comparison = Text()
        self.backend = BackendLine()
        self.results = QWidget()
        column(
            self._threshold.native, self.target_note, row(*self.figures.values()), self.curve,
            self.view, self.counts, self.comparison, self.backend, parent=self.results,
        )  # fmt: skip

    def refresh(self) -> None:
        session = self.session
        self.backend_form.show_value(session.settings)
        prior = session.settings.decoding.prior
        entries = [*_PRIORS, "a table…"]
        if prior in _PRIORS:
            self.prior.offer(entries, entries.index(prior))
        else:
            self.prior.offer([*entries, Path(prior).name], len(entries))
        self.results.setVisible(session.transcripts is not None)
        decoded = session.result.tissue.facts.values() if session.result else [session.calls]
        self.backend.say(field.backend for field in decoded if field is not None)
        self._show_q()

    def show_against_prior(self) -> None:
        self.view.setCurrentIndex(_AGAINST_PRIOR)
        self.scroll_to(self.counts)

    def show_error_rates(self) -> None:
        self.view.setCurrentIndex(_PER_GENE)
        self.scroll_to(self.figures["fdr"])

    def _show_q(self) -> None:
        decoding = self.session.settings.decoding
        self.form.show_value(decoding)
        self._showing = True
        self.q.value = decoding.q
        self.target.value = 100 * decoding.target_fdr
        self._showing = False
        if self.session.transcripts is None:
            return
        curve = self.session.transcripts.curve
        at = q_step(decoding.q)
        texts = {
            "genes": f"{curve.gene_calls[at]:,}",
            "blanks": f"{curve.blank_calls[at]:,}",
            "fdr": _rate(curve.expected_fdr[at], "no calls"),
            "checked": _rate(curve.checked_fdr[at], "no calls"),
            "blank_rate": _rate(curve.blank_rate[at], "no calls" if curve.blank_words else "no blanks"),
        }
        for name, text in texts.items():
            self.figures[name].number.setText(text)
        self.figures["checked"].setVisible(call_charts.shows_checked_fdr(curve, decoding.q))
        target = decoding.target_fdr
        # A field's verdict says so itself, but a saved one does not follow the target.
        missed = target and self.session.result is not None and curve.q_for(target) is None
        self.target_note.say(f"{unreachable(curve, target)}." if missed else "", "warm")
        if not self._plotting.isActive():
            self._plotting.start()

    def _move_q(self, q: float) -> None:
        if not self._showing:
            self.session.set_q(q)

    def _set_target(self, percent: float) -> None:
        if not self._showing:
            self.session.set_q(self.session.q, round(percent / 100, _TARGET_DECIMALS))

    def _choose_prior(self, index: int) -> None:
        prior = self.session.settings.decoding.prior
        if index < len(_PRIORS):
            prior = _PRIORS[index]
        elif index == len(_PRIORS):
            prior = str(ask_open(self, "Choose a table of genes and their abundances") or prior)
        self.session.update(decoding=replace(self.session.settings.decoding, prior=prior))

    def _draw(self) -> None:
        session = self.session
        transcripts = session.transcripts
        if transcripts is None or session.model is None or not self.isVisible():
            return
        self.curve.draw(call_charts.yield_against_error(transcripts.curve, session.q))
        genes = transcripts.codebook.genes
        counts = transcripts.counts_at(session.q)
        view = self.view.currentIndex()
        self.comparison.setVisible(view == _AGAINST_MOFFITT)
        if view == _PER_GENE:
            self.counts.draw(call_charts.counts_per_gene(genes, counts))
        elif view == _AGAINST_PRIOR:
            kind = session.settings.decoding.prior if session.is_current(Stage.FIT) else ""
            self.counts.draw(call_charts.counts_against_prior(genes, counts, genes.total(session.model.prior), kind))
        elif self._comparison is not None and self._comparison.made_for is transcripts:
            self._draw_comparison(self._comparison)
        else:
            self.counts.draw(Chart("Counts against Moffitt's decoder"))
            self._compare(transcripts)

    def _draw_comparison(self, comparison: _Comparison) -> None:
        genes = comparison.ours.codebook.genes
        counts = comparison.ours.counts_at(self.session.q)
        self.counts.draw(call_charts.counts_against_moffitt(genes, counts, comparison.moffitt_counts))
        change = call_charts.change_from_moffitt(genes, counts, comparison.moffitt_counts)
        self.comparison.setText(f"Field {self.session.fov}: {change}")

    def _compare(self, transcripts: Transcripts) -> None:
        session = self.session
        if session.aligned is None or session.model is None or not session.is_current(Stage.DECODE):
            self.comparison.setText("The comparison waits for the field's images and for calls that are up to date.")
            return
        if self.task.busy and self._comparing is transcripts:
            return
        self._comparing = transcripts
        self.comparison.setText("The comparison waits for this field to be decoded with Moffitt's rule.")
        work = partial(_against_moffitt, transcripts, session.result, session.aligned, session.model, session.settings)
        self.task.start(work, self._show_comparison)

    def _show_comparison(self, comparison: _Comparison) -> None:
        self._comparison = comparison
        self._draw()


def _against_moffitt(
    on_show: Transcripts,
    result: "Result | None",
    aligned: AlignedField,
    model: Model,
    settings: Settings,
    progress: Progress,
) -> _Comparison:
    from napari_mfish._pipeline.stages import decode_field

    codebook = on_show.codebook
    moffitt = replace(settings, decoding=replace(settings.decoding, decoder="moffitt"))
    word = decode_field(aligned, model, codebook, moffitt, progress).word
    counts = codebook.genes.total(np.bincount(word[word >= 0], minlength=len(codebook.names)))
    ours = on_show
    if result is not None:
        ours = Transcripts.of_calls(codebook, on_show.placement, result.calls(aligned.field.fov), aligned.field.planes)
    return _Comparison(on_show, ours, counts)


def _rate(share: float, reason: str) -> str:
    return reason if np.isnan(share) else f"{share:.1%}"
