"""How quickly the workbench answers, in a real 1366 x 768 napari window.

    xvfb-run -s "-screen 0 1920x1200x24" python benchmarks/gui.py

The field is simulated. The calls are random ones laid over it, since only their number matters here.
It prints the tables of docs/workbench.md.
"""

import argparse
import gc
import os
import tempfile
import time
from collections import defaultdict
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

os.environ["NAPARI_CONFIG"] = ""

import napari
import numpy as np
from napari.components import LayerList
from qtpy.QtCore import QEvent, QEventLoop, QTimer
from qtpy.QtWidgets import QApplication

from napari_mfish._core.results import Calls
from napari_mfish._gui.canvas.layers import OwnLayer
from napari_mfish._gui.session import open_workbench
from napari_mfish._gui.widgets.tasks import at_rest
from napari_mfish._gui.workbench.dock import STEPS
from napari_mfish._gui.workbench.steps.decode import DecodeStep
from napari_mfish._gui.workbench.steps.detect import DetectStep
from napari_mfish._gui.workbench.steps.inspect import InspectStep
from napari_mfish._pipeline import stages
from napari_mfish._pipeline.run import save_calls
from napari_mfish._simulation.sample import write_simulation
from napari_mfish._simulation.scene import Scene, simulate

SIDE = 2048
REPEATS = 9
KINDS = ("ours", "painting", "layer list", "collector", "all")
HEARTBEAT_MS = 5


class TimedApplication(QApplication):
    """Times each event, and sets apart what is not ours: painting, napari's layer list, and Python's collector.

    "all" is the longest gap in a heartbeat, whatever its cause, such as events in a row or a worker with the GIL.
    """

    def __init__(self) -> None:
        super().__init__([])
        self.activity = ""
        self.longest: dict[str, dict[str, float]] = defaultdict(lambda: defaultdict(float))
        self._spent: list[float] = []  # by the inner spans of each span that is open
        self._collecting_since = 0.0
        self._last_beat, self._heartbeat = 0.0, QTimer(self)
        self._heartbeat.timeout.connect(self._beat)
        self._heartbeat.start(HEARTBEAT_MS)
        gc.callbacks.append(self._on_collection)
        for owner, name in ((OwnLayer, "_add"), (LayerList, "remove")):
            setattr(owner, name, self._set_apart(getattr(owner, name)))

    def begin(self, activity: str) -> None:
        self.activity, self._last_beat = activity, time.perf_counter()

    def _beat(self) -> None:
        now, longest = time.perf_counter(), self.longest[self.activity]
        longest["all"], self._last_beat = max(longest["all"], now - self._last_beat), now

    def notify(self, receiver: Any, event: Any) -> bool:
        paints = event.type() in (QEvent.Type.UpdateRequest, QEvent.Type.Expose)  # a plot's own event may set it off
        if (self._spent and not paints) or not self.activity:
            return bool(super().notify(receiver, event))
        return bool(self.timed(lambda: QApplication.notify(self, receiver, event), "painting" if paints else "ours"))

    def timed(self, action: Callable[[], Any], kind: str = "ours") -> Any:
        start = time.perf_counter()
        self._spent.append(0.0)
        try:
            return action()
        finally:
            inner = self._spent.pop()
            self._record(kind, time.perf_counter() - start, inner)

    def _record(self, kind: str, seconds: float, inner: float = 0.0) -> None:
        longest = self.longest[self.activity]
        longest[kind] = max(longest[kind], seconds - inner)
        if self._spent:
            self._spent[-1] += seconds

    def _set_apart(self, method: Callable[..., Any]) -> Callable[..., Any]:
        return lambda *given, **named: self.timed(lambda: method(*given, **named), "layer list")

    def _on_collection(self, phase: str, _: object) -> None:
        if phase == "start":
            self._collecting_since = time.perf_counter()
        elif self.activity:
            self._record("collector", time.perf_counter() - self._collecting_since)


class Bench:
    def __init__(self) -> None:
        self.application = TimedApplication()
        self.viewer = napari.Viewer()
        self.dock = open_workbench(self.viewer)
        self.session, self.window = self.dock.session, self.dock.window()
        self.window.setGeometry(0, 0, 1366, 768)
        self.settle()

    def do(self, activity: str, action: Callable[[], Any]) -> float:
        """Seconds until everything that the action set off is done."""
        self.application.begin(activity)
        start = time.perf_counter()
        self.application.timed(action)
        self.settle()
        return time.perf_counter() - start

    def settle(self) -> None:
        calm = 0
        while calm < 3:
            loop = QEventLoop()
            QTimer.singleShot(20, loop.quit)
            loop.exec()
            calm = calm + 1 if at_rest(self.window) else 0
        if error := self.dock.task_bar.message.text():
            raise SystemExit(error)

    def answer(self, activity: str, action: Callable[[], Any], signal: Any) -> tuple[float, float]:
        """Milliseconds until the action returns, and until the window has been painted after `signal`."""
        times, loop = [time.perf_counter()], QEventLoop()
        signal.connect(loop.quit)
        self.application.begin(activity)
        self.application.timed(action)
        times.append(time.perf_counter())
        loop.exec()
        self.application.processEvents()
        times.append(time.perf_counter())
        signal.disconnect(loop.quit)
        self.settle()
        return 1000 * (times[1] - times[0]), 1000 * (times[2] - times[0])

    def move_q(self, what: str) -> None:
        self.do("changing steps", lambda: self.dock.go_to(DecodeStep))
        slider, redrawn = self.dock.step(DecodeStep).q, self.dock.display.overlay.redrawn
        transcripts = self.session.transcripts
        for zoom, where in ((1, "all in view"), (12, "zoomed in")):
            self.do(f"{what}: moving about", lambda zoom=zoom: self.zoom(zoom))
            assert len(self.viewer.layers["Gene labels"].data), "the labels must be on"
            moves = [lambda q=q: setattr(slider, "value", q) for q in np.linspace(0.04, 0.9, REPEATS)]
            counts, painted = np.transpose([self.answer(f"{what}: moving q", move, redrawn) for move in moves])
            report(f"{what}, {where}: q to counts", counts)
            report(f"{what}, {where}: q to overlay", painted)
        assert self.session.transcripts is transcripts, "a new q must need no new decoding"
        pans = [self.answer(f"{what}: moving about", self.pan, redrawn)[1] for _ in range(REPEATS)]
        report(f"{what}, zoomed in: pan to overlay", pans)

    def inspect(self, what: str) -> None:
        points, clicked = self.viewer.layers["Transcripts (subset)"], self.dock.display.viewport.clicked
        places = [np.array([0, *points.data_to_world(point)]) for point in points.data[:3]]
        report(
            f"{what}: click to inspector", [1000 * self.do("inspecting", partial(clicked.emit, at)) for at in places]
        )
        assert len(self.dock.step(InspectStep).spot.candidates), "the click must find its call"

    def preview(self) -> None:
        self.do("changing steps", lambda: self.dock.go_to(DetectStep))
        step = self.dock.step(DetectStep)
        threshold = step.form.controls["threshold"].native
        edits = [lambda value=value: threshold.setValue(value) for value in np.linspace(2.5, 6.5, REPEATS)]
        report("Preview: the centre of the view", [self.answer("previewing", e, step.previewed)[1] for e in edits])
        report("Preview: all 2048 x 2048 px", [1000 * self.do("previewing", edit) for edit in edits[:3]])
        self.do("previewing", lambda: threshold.setValue(2))

    def zoom(self, factor: float) -> None:
        self.viewer.scene.camera.zoom *= factor

    def pan(self) -> None:
        camera = self.viewer.scene.camera
        camera.center = (*camera.center[:-1], camera.center[-1] + 200 / camera.zoom)


def report(what: str, milliseconds: Any) -> None:
    print(f"| {what} | {np.median(milliseconds):,.0f} | {np.max(milliseconds):,.0f} |", flush=True)


def random_calls(fov: int, count: int, side: int, prior: Any) -> Calls:
    rng = np.random.default_rng(fov)
    zyx = (rng.random((count, 3)) * (0, side - 1, side - 1)).astype(np.float32)
    candidates = rng.choice(len(prior), (count, 3), p=prior / prior.sum())
    probabilities = (rng.beta(3, 0.4, (count, 1)) * (1, 0, 0)).astype(np.float32)
    return Calls(fov, zyx, candidates, probabilities, np.zeros((count, 16), np.float32), np.zeros((16, 2)), ())


def whole_result(session: Any, calls: int, folder: Path) -> None:
    """A grid of 10 x 10 fields that do not overlap."""
    field, step = session.aligned.field, SIDE * session.experiment.microns_per_pixel
    origins = {fov: (step * (fov % 10), step * (fov // 10)) for fov in range(100)}
    experiment = replace(
        session.experiment,
        origins=origins,
        files=lambda _: (),
        load=lambda fov: replace(field, fov=fov, origin=origins[fov]),
    )
    fields = [random_calls(fov, calls // 100, SIDE, session.model.prior) for fov in origins]
    save_calls(experiment, session.codebook, session.settings, session.model, fields, folder)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--calls", type=int, default=250_000, help="in the field")
    parser.add_argument("--transcripts", type=int, default=5_000_000, help="in the whole result; 0 leaves it out")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        write_simulation(simulate(Scene(shape=(SIDE, SIDE))), folder / "field")
        bench = Bench()
        print("| Milliseconds | Median | Longest |\n|---|---|---|")
        bench.do("loading", lambda: bench.session.open_path(folder / "field"))
        bench.preview()
        bench.do("fitting and decoding", bench.dock.run_all)
        stages.decode_field = lambda *_: random_calls(0, arguments.calls, SIDE, bench.session.model.prior)
        decoder = bench.dock.step(DecodeStep).form.controls["decoder"]
        bench.do("fitting and decoding", lambda: (setattr(decoder, "value", "map"), bench.dock.run_all()))
        bench.move_q(f"{arguments.calls:,} calls")
        for kind in STEPS:
            bench.do("changing steps", lambda kind=kind: bench.dock.go_to(kind))
        if arguments.transcripts:
            whole_result(bench.session, arguments.transcripts, folder / "result")
            seconds = bench.do("opening the result", lambda: bench.session.open_path(folder / "result"))
            what = f"{len(bench.session.transcripts.word):,} calls"
            report(f"{what}: opening the result, once", 1000 * seconds)
            bench.move_q(what)
            bench.inspect(what)
        bench.application.begin("")
        print(f"\n| Longest hold, in ms | {' | '.join(map(str.capitalize, KINDS))} |\n{'|---' * (len(KINDS) + 1)}|")
        for activity, longest in list(bench.application.longest.items()):
            if activity:
                print(f"| {activity.capitalize()} |", *(f"{1000 * longest[kind]:,.0f} |" for kind in KINDS))
        print(f"\nLoad average: {os.getloadavg()[0]:.1f}")
        bench.viewer.close()


if __name__ == "__main__":
    main()
