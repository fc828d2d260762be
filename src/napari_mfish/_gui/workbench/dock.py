"""The dock: seven numbered steps over one session."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

from qtpy.QtWidgets import QButtonGroup, QPushButton, QStackedWidget

from napari_mfish._core.arrays import Floats
from napari_mfish._core.errors import InputError
from napari_mfish._core.findings import Finding
from napari_mfish._gui.canvas.display import display_for
from napari_mfish._gui.session import Stage, session_for
from napari_mfish._gui.widgets.docking import MARGINS, Dock
from napari_mfish._gui.widgets.parts import FILL, Note, Text, button, column, row, scrolling, tooltip
from napari_mfish._gui.widgets.tasks import Task, TaskBar
from napari_mfish._gui.widgets.verdict import VerdictPanel, order_text
from napari_mfish._gui.workbench.evidence import Evidence
from napari_mfish._gui.workbench.findings import standing_of
from napari_mfish._gui.workbench.steps.decode import DecodeStep
from napari_mfish._gui.workbench.steps.detect import DetectStep
from napari_mfish._gui.workbench.steps.fits import FitsStep
from napari_mfish._gui.workbench.steps.genes import GenesStep
from napari_mfish._gui.workbench.steps.inspect import InspectStep
from napari_mfish._gui.workbench.steps.load import LoadStep
from napari_mfish._gui.workbench.steps.save import SaveStep
from napari_mfish._gui.workbench.steps.step import Step

if TYPE_CHECKING:
    from napari_mfish._results.result import Result

STEPS: tuple[type[Step], ...] = (LoadStep, DetectStep, FitsStep, DecodeStep, GenesStep, InspectStep, SaveStep)
_REACH = 12  # screen pixels within which a click finds a spot
_ACTIONS = {Stage.ALIGN: "Register", Stage.FIT: "Fit", Stage.DECODE: "Decode"}
_RESULTS = {Stage.ALIGN: "the rounds to be registered", Stage.FIT: "the fit", Stage.DECODE: "the field to be decoded"}
_TAB_STYLE = "QPushButton { padding: 4px 0px; border-radius: 3px; font-size: 11px; min-width: 46px; }"


class Workbench(Dock):
    def __init__(self, napari_viewer: Any) -> None:
        super().__init__()
        self.session = session_for(napari_viewer)
        self.display = display_for(self.session)
        self.current: type[Step] = LoadStep
        self._steps: dict[type[Step], Step] = {}
        self._tasks = {kind: Task(self) for kind in STEPS}
        self._running_all = False
        self._showing_peaks = False
        self._result = self.session.result
        self._offered_order: tuple[int, ...] = ()  # the bit order that was taken from a finding
        self.evidence = Evidence(self.session, self, self)
        self._build()
        self._connect()
        self.go_to(DecodeStep if self.session.transcripts else LoadStep)

    def _build(self) -> None:
        self.verdict = VerdictPanel()
        self.order_note = Note()
        self.caption = Note()
        self.clear_button = button("Clear", "Show all bits and the genes as before.", self.evidence.clear)
        self.clear_button.hide()
        caption = row(self.caption, self.clear_button)
        caption.setStretch(0, 1)

        self.tabs = {kind: QPushButton() for kind in STEPS}
        self._tab_group = QButtonGroup(self)
        for index, tab in enumerate(self.tabs.values()):
            tab.setCheckable(True)
            tab.setStyleSheet(_TAB_STYLE)
            self._tab_group.addButton(tab, index)
        tabs = row(*self.tabs.values())
        tabs.setSpacing(2)

        self.heading = Text(bold=True)
        self.banner = Note()
        self.action_button = button("", "Compute what this step shows.", self._run_step, primary=True)
        status = row(self.banner, self.action_button)
        status.setStretch(0, 1)

        self.run_button = button("Run all", "Register, fit, decode and label this field.", self.run_all, primary=True)
        self.next_button = button("Next step", "Go to the next step, and compute what it needs.", self._next)
        on_canvas = (self.display.residual.task, self.display.backdrop.task)
        self.task_bar = TaskBar(self.session.task, *self._tasks.values(), *on_canvas)
        footer = row(self.task_bar, None, self.next_button, self.run_button)
        footer.setStretch(0, FILL)

        self._pages = QStackedWidget()
        layout = column(
            self.verdict, self.order_note, caption, tabs, self.heading, status, self._pages, self.task_bar.message,
            footer, parent=self,
        )  # fmt: skip
        layout.setContentsMargins(*MARGINS)
        layout.setStretchFactor(self._pages, 1)
        self.setAcceptDrops(True)

    def _connect(self) -> None:
        self._tab_group.idClicked.connect(self._on_tab)
        self.session.changed.connect(self._refresh)
        self.session.q_changed.connect(self._show_verdict)
        self.verdict.chosen.connect(self.evidence.show)
        self.verdict.order_chosen.connect(self._use_order)
        self.evidence.shown.connect(self._say_evidence)
        self.session.finished.connect(self._on_finished)
        self.session.task.busy_changed.connect(self._refresh)
        self.session.task.failed.connect(self._on_stopped)
        self.session.task.cancelled.connect(self._on_stopped)
        self.display.overlay.task.failed.connect(self.task_bar.show_error)
        self.display.viewport.clicked.connect(self._inspect)

    def step(self, kind: type[Any]) -> Any:
        """A step's page, which is built when it is first needed so that the dock opens quickly."""
        if kind not in self._steps:
            self._steps[kind] = kind(self.session, self._tasks[kind])
            self._pages.addWidget(scrolling(column(self._steps[kind])))
        return self._steps[kind]

    def go_to(self, kind: type[Step]) -> None:
        self.step(kind)
        self.current = kind
        self.tabs[kind].setChecked(True)
        self.heading.setText(f"{STEPS.index(kind) + 1}. {kind.title}")
        self.next_button.setEnabled(kind is not STEPS[-1])
        if kind is not InspectStep:  # which looks at whatever the step before it showed
            self._show_peaks(kind is DetectStep)
            self.display.marker.clear()
        self._refresh()
        self._pages.setCurrentIndex(list(self._steps).index(kind))

    def run_all(self) -> None:
        self._running_all = True
        self.session.run(Stage.DECODE)

    def show_evidence(self, result: "Result", finding: Finding) -> None:
        """Of one of this result's findings. The result is opened first, if need be."""
        if self.session.result is not result or not self.session.is_current(Stage.DECODE):
            self.session.show_result(result)
        self.evidence.show(finding)

    def on_close(self) -> None:
        self.evidence.clear()
        self.session.task.cancel()
        self.display.residual.task.cancel()
        self._show_peaks(False)
        super().on_close()

    def dragEnterEvent(self, event: Any) -> None:
        if any(url.isLocalFile() for url in event.mimeData().urls()):
            event.acceptProposedAction()

    def dropEvent(self, event: Any) -> None:
        paths = [Path(url.toLocalFile()) for url in event.mimeData().urls() if url.isLocalFile()]
        self.go_to(LoadStep)
        self.step(LoadStep).drop(paths)

    def _use_order(self, order: tuple[int, ...]) -> None:
        try:
            self.session.use_bit_order(order)
        except InputError as error:
            self.task_bar.show_error(str(error))
            return
        self._offered_order = order
        self.run_all()
        self._show_verdict()

    def _show_verdict(self) -> None:
        self.verdict.present(standing_of(self.session))
        order = self.session.settings.input.bit_order
        is_offered = bool(order) and order == self._offered_order
        self.order_note.say(f"The images are now read in the order {order_text(order)}." if is_offered else "")

    def _say_evidence(self, finding: Finding | None, caption: str) -> None:
        self.verdict.mark(finding)
        self.caption.say(caption)
        self.clear_button.setVisible(finding is not None)
        if finding is None:  # the calls may have made way for it
            self._show_peaks(self._showing_peaks)

    def _show_peaks(self, shown: bool) -> None:
        self._showing_peaks = shown
        self.display.peaks.set(visible=shown)
        self.display.overlay.step_aside(shown)

    def _on_tab(self, index: int) -> None:
        self.go_to(STEPS[index])

    def _next(self) -> None:
        self.go_to(STEPS[STEPS.index(self.current) + 1])
        self._run_step()

    def _run_step(self) -> None:
        if self.current.needs is not None and not self.session.is_current(self.current.needs):
            self.session.run(self.current.needs)

    def _on_finished(self) -> None:
        if self._running_all and self.current in (LoadStep, DetectStep):
            self.go_to(DecodeStep)
        self._on_stopped()

    def _on_stopped(self) -> None:
        self._running_all = False

    def _inspect(self, world: Floats) -> None:
        if not self.isVisible():
            return
        spots = self.step(DetectStep).spots if self._showing_peaks else None
        if spots is not None:
            found = self.display.viewport.nearest(spots.zyx, self.session.placement, world, _REACH)
        else:
            found = self.display.overlay.nearest(world, _REACH)
        if found is not None:
            self.go_to(InspectStep)
            self.step(InspectStep).inspect(found)

    def _refresh(self) -> None:
        session = self.session
        if session.result is not self._result:
            self._result = session.result
            if session.result is not None:
                self.go_to(DecodeStep)
                return
        if session.unclear is not None and not session.task.busy:
            self._on_stopped()
        self._show_verdict()
        self._label_tabs()
        can_run = session.source is not None and not session.needs_codebook and session.unclear is None
        self.run_button.setEnabled(can_run)
        self._say_status()

        needs = self.current.needs
        is_current = needs is None or session.is_current(needs)
        is_stale = needs is not None and session.is_stale(needs)
        self.action_button.setVisible(can_run and not is_current and not session.task.busy)
        if needs is not None:
            self.action_button.setText(f"{_ACTIONS[needs]} again" if is_stale else _ACTIONS[needs])
        # The decoder and the prior are chosen before there are calls.
        self._steps[self.current].setVisible(is_current or is_stale or self.current is DecodeStep)

    def _label_tabs(self) -> None:
        for number, (kind, tab) in enumerate(self.tabs.items(), 1):
            mark = ""
            tip = kind.title
            if kind.tunes is not None and self.session.is_current(kind.tunes):
                mark = " ✓"
            elif kind.tunes is not None and self.session.is_stale(kind.tunes):
                mark = " ⟳"
                tip += ". Out of date: a setting has changed."
            tab.setText(f"{number}{mark}\n{kind.short}")
            tab.setToolTip(tooltip(tip))

    def _say_status(self) -> None:
        """What the step waits for, if anything."""
        session = self.session
        needs = self.current.needs
        if session.needs_codebook:
            self.banner.say("These images come without a codebook. Choose one in step 1, with Codebook…", "warm")
        elif session.unclear is not None and self.current is not LoadStep:
            self.banner.say("It is unclear how these images are laid out. Choose in step 1.", "warm")
        elif needs is None or session.is_current(needs):
            self.banner.say("")
        elif session.is_stale(needs):
            remedy = "" if session.source else " Load the images in step 1 to compute it again."
            self.banner.say(f"Out of date: a setting has changed since this was computed.{remedy}", "warm")
        elif session.experiment is None:
            self.banner.say("This step waits for images. Load them in step 1.")
        else:
            self.banner.say(f"This step waits for {_RESULTS[needs]}.")
