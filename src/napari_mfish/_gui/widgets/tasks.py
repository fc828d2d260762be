"""Work in a thread, with progress, cancel, and errors as a sentence."""

import logging
import threading
from collections.abc import Callable
from typing import Any, TypeVar

from qtpy.QtCore import QObject, Qt, QTimer, Signal
from qtpy.QtWidgets import QDockWidget, QHBoxLayout, QProgressBar, QWidget

from napari_mfish._core.errors import InputError
from napari_mfish._core.progress import Cancelled, Progress
from napari_mfish._gui.widgets.parts import Note, button, column, tooltip

T = TypeVar("T")
POLL_MS = 15  # between looks at a job, about one frame of the screen
PATIENCE_SECONDS = 5.0  # how long a request waits for the one that it superseded to stop
UNDER_WAY = 0.3  # the share done to report for work that cannot tell how far it has come
_BAR_STEPS = 1000  # more than the progress bar has pixels
_BAR_PADDING = 8  # screen pixels of the bar that its text cannot use


class _Job(threading.Thread):
    """One request. It touches nothing of Qt's, so it may outlive the widget that asked for it."""

    def __init__(self, work: Callable[[Progress], Any], lane: "_Lane") -> None:
        super().__init__(name="napari-mfish")
        self._work = work
        self._lane = lane
        self._superseded = lane.job
        self.dropped = False
        self.progress = (0.0, "Starting")
        self.value: Any = None
        self.error: str | None = None

    def run(self) -> None:
        try:
            if self._superseded is not None:
                self._superseded.join(PATIENCE_SECONDS)
            self._superseded = None
            self._report(*self.progress)
            self.value = self._work(self._report)
        except Cancelled:
            self.dropped = True
        except BaseException as error:
            self.error = sentence(error)
        finally:
            del self._work, self._lane

    def _report(self, done: float, activity: str) -> None:
        if self.dropped or not threading.main_thread().is_alive():
            raise Cancelled
        self.progress = (done, activity)


class _Lane:
    """A task's latest job. The running job keeps it alive, so Qt can reach it while the task is being destroyed."""

    job: _Job | None = None

    def drop(self, *_: object) -> None:
        if self.job is not None:
            self.job.dropped = True


def sentence(error: BaseException) -> str:
    """What to tell the user about an error."""
    if isinstance(error, InputError):
        return str(error)
    if isinstance(error, MemoryError):
        return "There is not enough memory for this. Close other programs, or use a smaller field."
    logging.getLogger("napari_mfish").debug("A worker failed", exc_info=error)
    cause = " ".join(str(error).split()).rstrip(".") or "no reason was given"
    return f"This did not work ({type(error).__name__}): {cause}."


class Task(QObject):
    """A lane of work, in which a newer request supersedes the older one, whose result is dropped.

    The work is cancelled when `owner` is deleted, when the dock that holds it is closed, and when Python quits.
    """

    progressed = Signal(float, str)
    busy_changed = Signal(bool)
    started = Signal()
    failed = Signal(str)
    cancelled = Signal()

    def __init__(self, owner: Any) -> None:
        super().__init__(owner)
        self._lane = _Lane()
        self._done: Callable[[Any], object] | None = None
        self._was_docked = False
        self._timer = QTimer(self)
        self._timer.setInterval(POLL_MS)
        self._timer.timeout.connect(self._poll)
        self.destroyed.connect(self._lane.drop)

    @property
    def busy(self) -> bool:
        return self._done is not None

    def start(self, work: Callable[[Progress], T], done: Callable[[T], object]) -> None:
        """Run `work(progress)` in a thread, then `done(its result)` in the main one."""
        self._lane.drop()
        self._lane.job = _Job(work, self._lane)
        self._lane.job.start()
        self._done = done
        self._was_docked = self._is_docked()
        self.started.emit()
        if not self._timer.isActive():
            self._timer.start()
            self.busy_changed.emit(True)

    def later(self, action: Callable[[], object]) -> None:
        """Do something slow in the main thread, but in a turn of the event loop of its own."""
        self.start(lambda _: None, lambda _: action())

    def cancel(self) -> None:
        if self.busy:
            self._lane.drop()
            self._done = None
            self._rest()
            self.cancelled.emit()

    def _is_docked(self) -> bool:
        ancestor = self.parent()
        while ancestor is not None and not isinstance(ancestor, QDockWidget):
            ancestor = ancestor.parent()
        return ancestor is not None

    def _poll(self) -> None:
        job = self._lane.job
        done = self._done
        dock_was_closed = self._was_docked and not self._is_docked()
        if job is None or done is None or job.dropped or dock_was_closed:
            self.cancel()
        elif job.is_alive():
            self.progressed.emit(*job.progress)
        else:
            self._lane.job = None
            self._done = None
            try:
                if job.error is None:
                    done(job.value)
            except Exception as error:
                job.error = sentence(error)
            if not self.busy:  # `done` may have started the next piece of work
                self._rest()
            if job.error is not None:
                self.failed.emit(job.error)

    def _rest(self) -> None:
        if self._timer.isActive():
            self._timer.stop()
            self.busy_changed.emit(False)


class Pause(QTimer):
    """Calls `then` once, a moment after the last of a burst of `start`s."""

    def __init__(self, owner: QObject, milliseconds: int, then: Callable[[], object]) -> None:
        super().__init__(owner)
        self.setSingleShot(True)
        self.setInterval(milliseconds)
        self.timeout.connect(then)


def at_rest(window: QWidget) -> bool:
    """Whether no work is under way or due in this window, which is what a script that drives it waits for."""
    if any(isinstance(thread, _Job) for thread in threading.enumerate()):
        return False  # without the search below, which is slow enough to hold the work up
    is_due = any(pause.isActive() for pause in window.findChildren(Pause))
    return not is_due and not any(task.busy for task in window.findChildren(Task))


class TaskBar(QWidget):
    """Shows the progress of tasks with a Cancel button while they run, and a sentence if one fails."""

    def __init__(self, *tasks: Task) -> None:
        super().__init__()
        self._tasks = tasks
        self.message = Note()
        self.progress = QProgressBar()
        self.progress.setRange(0, _BAR_STEPS)
        self.cancel_button = button("Cancel", "Stop the work in progress.", self._cancel)
        self._running = QWidget()
        line = QHBoxLayout(self._running)
        line.setContentsMargins(0, 0, 0, 0)
        line.addWidget(self.progress, 1)
        line.addWidget(self.cancel_button)
        column(self.message, self._running, parent=self)
        for task in tasks:
            task.started.connect(self.message.clear)
            task.busy_changed.connect(self._show_busy)
            task.progressed.connect(self._show_progress)
            task.failed.connect(self.show_error)
        self._show_busy()

    def show_error(self, message: str) -> None:
        self.message.say(message, "bad")

    def _cancel(self) -> None:
        for task in self._tasks:
            task.cancel()
        self.message.say("Cancelled.")

    def _show_busy(self) -> None:
        self._running.setVisible(any(task.busy for task in self._tasks))

    def _show_progress(self, done: float, activity: str) -> None:
        sender: object = self.sender()
        first_busy = next((task for task in self._tasks if task.busy), None)
        if sender is first_busy:
            self.progress.setValue(round(_BAR_STEPS * done))
            room = self.progress.width() - _BAR_PADDING
            self.progress.setFormat(self.progress.fontMetrics().elidedText(activity, Qt.TextElideMode.ElideRight, room))
            self.progress.setToolTip(tooltip(activity))
