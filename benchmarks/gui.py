"""How quickly the workbench answers, in a real 1366 x 768 napari window.

    xvfb-run -s "-screen 0 1366x768x24" python benchmarks/gui.py

The field is simulated. The calls are random ones laid over it, since only their number matters here.
"""

import argparse
import gc
import os
import tempfile
import time
from collections import defaultdict
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

os.environ["NAPARI_CONFIG"] = ""

import napari
import numpy as np
from napari.components import LayerList
from qtpy.QtCore import QEvent, QEventLoop, QTimer
from qtpy.QtWidgets import QApplication

from napari_mfish._core.results import Calls
from napari_mfish._gui.layers import OwnLayer
from napari_mfish._gui.session import open_workbench
from napari_mfish._gui.steps.decode import DecodeStep
from napari_mfish._gui.steps.detect import DetectStep
from napari_mfish._gui.tasks import at_rest
from napari_mfish._gui.workbench import STEPS
from napari_mfish._pipeline import stages
from napari_mfish._pipeline.run import save_calls
from napari_mfish._simulation.sample import write_simulation
from napari_mfish._simulation.scene import Scene, simulate

SIDE = 2048
REPEATS = 9
KINDS = ("ours", "painting", "layer list", "collector")


class TimedApplication(QApplication):
    """Times each event, and sets apart what is not ours: painting, napari's layer list, and Python's collector."""

    def __init__(self) -> None:
        super().__init__([])
        self.activity = ""
        self.longest: dict[str, dict[str, float]] = defaultdict(lambda: defaultdict(float))
        self._spent: list[float] = []  # by the inner spans of each span that is open
        self._collecting_since = 0.0
        gc.callbacks.append(self._on_collection)
        for owner, name in ((OwnLayer, "_add"), (LayerList, "remove")):
            setattr(owner, name, self._set_apart(getattr(owner, name)))

    def notify(self, receiver: Any, event: Any) -> bool:
        if self._spent or not self.activity:
            return bool(super().notify(receiver, event))
        paints = event.type() in (QEvent.Type.UpdateRequest, QEvent.Type.Expose)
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
        self.application.activity, start = activity, time.perf_counter()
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

    def answer(self, activity: str, action: Callable[[], Any], signal: Any) -> tuple[float, float, float]:
        """Milliseconds until the action returns, until `signal`, and until the window has been painted after it."""
        times, loop = [time.perf_counter()], QEventLoop()
        signal.connect(loop.quit)
        self.application.activity = activity
        self.application.timed(action)
        times.append(time.perf_counter())
        loop.exec()
        times.append(time.perf_counter())
        self.application.processEvents()
        times.append(time.perf_counter())
        signal.disconnect(loop.quit)
        self.settle()
        returned, signalled, painted = (1000 * (moment - times[0]) for moment in times[1:])
        return returned, signalled, painted

    def move_q(self, what: str) -> None:
        self.do("changing steps", lambda: self.dock.go_to(DecodeStep))
        slider, redrawn = self.dock.step(DecodeStep).q, self.dock.display.overlay.redrawn
        for zoom, where in ((1, "all in view"), (12, "zoomed in")):
            self.do(f"{what}: zooming", lambda zoom=zoom: self.zoom(zoom))
            assert len(self.viewer.layers["Gene labels"].data), "the labels must be on"
            moves = [lambda q=q: setattr(slider, "value", q) for q in np.linspace(0.04, 0.9, REPEATS)]
            counts, layers, painted = np.transpose([self.answer(f"{what}: moving q", move, redrawn) for move in moves])
            report(f"{what}, {where}: q to counts", counts)
            report(f"{what}, {where}: q to overlay layers", layers)
            report(f"{what}, {where}: q to overlay painted", painted)

    def preview(self) -> None:
        self.do("changing steps", lambda: self.dock.go_to(DetectStep))
        step = self.dock.step(DetectStep)
        threshold = step.form.controls["threshold"].native
        edits = [lambda value=value: threshold.setValue(value) for value in np.linspace(2.5, 6.5, REPEATS)]
        _, layers, painted = np.transpose([self.answer("previewing", edit, step.previewed) for edit in edits])
        report("preview, whole field in view: first answer", layers)
        report("preview, whole field in view: first answer painted", painted)
        report("preview, whole field in view: all of it", [1000 * self.do("previewing", edit) for edit in edits[:3]])
        self.do("previewing", lambda: threshold.setValue(2))

    def zoom(self, factor: float) -> None:
        self.viewer.scene.camera.zoom *= factor


def report(what: str, milliseconds: Any) -> None:
    print(f"{what:<66} median {np.median(milliseconds):6.0f} ms, longest {np.max(milliseconds):6.0f} ms", flush=True)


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
            print(f"{len(bench.session.transcripts.word):,} transcripts open in {seconds:.1f} s")
            bench.move_q(f"{arguments.transcripts:,} calls")
        bench.application.activity = ""
        print(f"\n{'Longest hold of the event loop, in ms':<38}", *(f"{kind:>11}" for kind in KINDS))
        for activity, longest in list(bench.application.longest.items()):
            print(f"{activity:<38}", *(f"{1000 * longest[kind]:11.0f}" for kind in KINDS))
        print(f"Load average: {os.getloadavg()[0]:.1f}")
        bench.viewer.close()


if __name__ == "__main__":
    main()
