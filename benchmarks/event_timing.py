"""A Qt application that records how long its event loop is held, and by what."""

import gc
import time
from collections import defaultdict
from collections.abc import Callable
from functools import partial
from typing import Any

from napari.components import LayerList
from qtpy.QtCore import QEvent, QTimer
from qtpy.QtWidgets import QApplication

from napari_mfish._gui.canvas.layers import OwnLayer

CAUSES = ("ours", "painting", "layer list", "collector", "all")
HEARTBEAT_MS = 5  # far shorter than a stall that anyone would notice


class TimedApplication(QApplication):
    """Times each event, and sets apart what is not ours: painting, napari's layer list, and Python's collector.

    "all" is the longest gap in a heartbeat, whatever its cause, such as events in a row or a worker with the GIL.
    """

    def __init__(self) -> None:
        super().__init__([])
        self.activity = ""  # what the user is doing; empty while nothing is measured
        # Seconds, by activity and then by cause.
        self.longest: dict[str, dict[str, float]] = defaultdict(lambda: defaultdict(float))
        # For each action being timed, outermost first: the seconds of the timed actions within it.
        self._nested_seconds: list[float] = []

        self._last_beat = 0.0
        self._heartbeat = QTimer(self)
        self._heartbeat.timeout.connect(self._beat)
        self._heartbeat.start(HEARTBEAT_MS)

        self._collecting_since = 0.0
        gc.callbacks.append(self._on_collection)

        OwnLayer._add = self._timed_as_layer_list(OwnLayer._add)
        LayerList.remove = self._timed_as_layer_list(LayerList.remove)

    def begin(self, activity: str) -> None:
        self.activity = activity
        self._last_beat = time.perf_counter()

    def timed(self, action: Callable[[], Any], cause: str = "ours") -> Any:
        """Runs `action`, and puts its time down to `cause`, apart from that of the timed actions within it."""
        start = time.perf_counter()
        self._nested_seconds.append(0.0)
        try:
            return action()
        finally:
            nested = self._nested_seconds.pop()
            self._record(cause, time.perf_counter() - start, nested)

    def notify(self, receiver: Any, event: Any) -> bool:
        """Qt delivers every event through this."""
        paints = event.type() in (QEvent.Type.UpdateRequest, QEvent.Type.Expose)
        # An event within another counts as part of it, unless it paints: a plot's own event may set that off.
        if not self.activity or (self._nested_seconds and not paints):
            return bool(super().notify(receiver, event))
        deliver = partial(super().notify, receiver, event)
        return bool(self.timed(deliver, "painting" if paints else "ours"))

    def _record(self, cause: str, seconds: float, nested: float = 0.0) -> None:
        longest = self.longest[self.activity]
        longest[cause] = max(longest[cause], seconds - nested)
        if self._nested_seconds:
            self._nested_seconds[-1] += seconds

    def _beat(self) -> None:
        now = time.perf_counter()
        longest = self.longest[self.activity]
        longest["all"] = max(longest["all"], now - self._last_beat)
        self._last_beat = now

    def _timed_as_layer_list(self, method: Callable[..., Any]) -> Callable[..., Any]:
        def timed_method(*arguments: Any, **keywords: Any) -> Any:
            return self.timed(partial(method, *arguments, **keywords), "layer list")

        return timed_method

    def _on_collection(self, phase: str, _: object) -> None:
        if phase == "start":
            self._collecting_since = time.perf_counter()
        elif self.activity:
            self._record("collector", time.perf_counter() - self._collecting_since)
