"""How quickly the workbench answers, in a real napari window. Prints the tables of docs/workbench.md.

The field is simulated. The calls are random ones laid over it, since only their number matters here.
"""

import argparse
import os
import tempfile
import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

os.environ["NAPARI_CONFIG"] = ""  # the user's settings are neither read nor written

import napari
import numpy as np
from event_timing import CAUSES, TimedApplication
from printing import print_header, print_row
from qtpy.QtCore import QEventLoop, QTimer

from napari_mfish._core.results import Calls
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

WINDOW_SIZE = (1366, 768)  # px; a small laptop's screen
FIELD_SIZE = 2048  # px; the side of a common camera
CALLS_IN_FIELD = 250_000  # a crowded field
CALLS_IN_RESULT = 5_000_000  # a small slide
GRID_SIDE = 10  # fields along each side of that slide
POSTERIOR_BETA = (3, 0.4)  # shapes of the random posteriors' distribution: most lie near 1, as real ones do

REPEATS = 9
SLOW_REPEATS = 3  # of what is timed until all its work has ended
Q_VALUES = np.linspace(0.04, 0.9, REPEATS)
THRESHOLDS = np.linspace(2.5, 6.5, REPEATS)  # x noise; none is the default, so that each is a change
ZOOMS = {"all in view": 1, "zoomed in": 12}
PAN_STEP = 200  # px of the screen

POLL_MS = 20
POLLS_AT_REST = 3  # in a row, since one piece of work may start the next


class Delay(NamedTuple):
    """Seconds from the start of an action."""

    returned: float
    painted: float


class Bench:
    def __init__(self) -> None:
        self.application = TimedApplication()
        self.viewer = napari.Viewer()
        self.dock = open_workbench(self.viewer)
        self.session = self.dock.session
        self.window = self.dock.window()
        self.window.setGeometry(0, 0, *WINDOW_SIZE)
        self.settle()

    def do(self, activity: str, action: Callable[[], Any]) -> float:
        """Seconds until everything that the action set off is done."""
        self.application.begin(activity)
        start = time.perf_counter()
        self.application.timed(action)
        self.settle()
        return time.perf_counter() - start

    def delay(self, activity: str, action: Callable[[], Any], signal: Any) -> Delay:
        """How long until the action returns, and until the window has been painted after `signal`."""
        start = time.perf_counter()
        loop = QEventLoop()
        signal.connect(loop.quit)
        self.application.begin(activity)
        self.application.timed(action)
        returned = time.perf_counter() - start
        loop.exec()
        self.application.processEvents()
        painted = time.perf_counter() - start
        signal.disconnect(loop.quit)
        self.settle()
        return Delay(returned, painted)

    def settle(self) -> None:
        polls_at_rest = 0
        while polls_at_rest < POLLS_AT_REST:
            loop = QEventLoop()
            QTimer.singleShot(POLL_MS, loop.quit)
            loop.exec()
            polls_at_rest = polls_at_rest + 1 if at_rest(self.window) else 0
        if error := self.dock.task_bar.message.text():
            raise SystemExit(error)

    def go_to(self, step: type) -> None:
        self.do("changing steps", partial(self.dock.go_to, step))

    def preview(self, size: int) -> None:
        self.go_to(DetectStep)
        step = self.dock.step(DetectStep)
        control = step.form.controls["threshold"].native
        default = control.value()
        edits = [partial(control.setValue, threshold) for threshold in THRESHOLDS]
        delays = [self.delay("previewing", edit, step.previewed) for edit in edits]
        print_times("Preview: the centre of the view", [delay.painted for delay in delays])
        print_times(f"Preview: all {size} x {size} px", [self.do("previewing", edit) for edit in edits[:SLOW_REPEATS]])
        self.do("previewing", partial(control.setValue, default))

    def decode(self, count: int, size: int) -> None:
        """Decodes the field, and then has another decoder give `count` random calls in place of its own."""
        self.do("fitting and decoding", self.dock.run_all)
        stages.decode_and_keep_field = lambda aligned, *_: (random_calls(self.session, 0, count, size), aligned)

        def decode_again() -> None:
            self.dock.step(DecodeStep).form.controls["decoder"].value = "map"
            self.dock.run_all()

        self.do("fitting and decoding", decode_again)

    def move_q(self, what: str) -> None:
        self.go_to(DecodeStep)
        slider = self.dock.step(DecodeStep).q
        moves = [partial(setattr, slider, "value", q) for q in Q_VALUES]
        redrawn = self.dock.display.overlay.redrawn
        transcripts = self.session.transcripts
        for view, zoom in ZOOMS.items():
            self.do(f"{what}: moving about", partial(self.zoom, zoom))
            assert len(self.viewer.layers["Gene labels"].data), "the labels must be on"
            delays = [self.delay(f"{what}: moving q", move, redrawn) for move in moves]
            print_times(f"{what}, {view}: q to counts", [delay.returned for delay in delays])
            print_times(f"{what}, {view}: q to overlay", [delay.painted for delay in delays])
        assert self.session.transcripts is transcripts, "a new q must need no new decoding"
        delays = [self.delay(f"{what}: moving about", self.pan, redrawn) for _ in range(REPEATS)]
        print_times(f"{what}, zoomed in: pan to overlay", [delay.painted for delay in delays])

    def inspect(self, what: str) -> None:
        # The layer's name says whether it shows all the calls in view.
        (points,) = [layer for layer in self.viewer.layers if layer.name in ("Transcripts", "Transcripts (subset)")]
        positions = [np.array([0, *points.data_to_world(point)]) for point in points.data[:SLOW_REPEATS]]
        clicks = [partial(self.dock.display.viewport.clicked.emit, position) for position in positions]
        print_times(f"{what}: click to inspector", [self.do("inspecting", click) for click in clicks])
        assert len(self.dock.step(InspectStep).spot.candidates), "the click must find its call"

    def browse_result(self, folder: Path) -> None:
        seconds = self.do("opening the result", partial(self.session.open_path, folder))
        what = f"{len(self.session.transcripts.word):,} calls"
        print_times(f"{what}: opening the result, once", [seconds])
        self.move_q(what)
        self.inspect(what)

    def zoom(self, factor: float) -> None:
        self.viewer.scene.camera.zoom *= factor

    def pan(self) -> None:
        camera = self.viewer.scene.camera
        *other_axes, x = camera.center
        camera.center = (*other_axes, x + PAN_STEP / camera.zoom)


def random_calls(session: Any, fov: int, count: int, size: int) -> Calls:
    """Calls anywhere in a field of `size` px a side, whose genes follow the session's prior."""
    rng = np.random.default_rng(fov)
    zyx = rng.random((count, 3)) * (0, size - 1, size - 1)
    prior = session.model.prior
    candidates = rng.choice(len(prior), (count, 3), p=prior / prior.sum())
    probabilities = np.zeros((count, 3), np.float32)
    probabilities[:, 0] = rng.beta(*POSTERIOR_BETA, count)
    bits = len(session.codebook.bit_names)
    intensities = np.zeros((count, bits), np.float32)
    return Calls(fov, zyx.astype(np.float32), candidates, probabilities, intensities, np.zeros((bits, 2)), findings=())


def write_random_result(session: Any, count: int, size: int, folder: Path) -> None:
    """Spreads `count` calls over a square grid of copies of the session's field, which do not overlap."""
    step = size * session.experiment.microns_per_pixel
    origins = {}
    for fov, (row, column) in enumerate(np.ndindex(GRID_SIDE, GRID_SIDE)):
        origins[fov] = (step * column, step * row)
    field = session.aligned.field
    experiment = replace(
        session.experiment,
        origins=origins,
        files=lambda _: (),
        load=lambda fov: replace(field, fov=fov, origin=origins[fov]),
    )
    calls = [random_calls(session, fov, count // len(origins), size) for fov in origins]
    save_calls(experiment, session.codebook, session.settings, session.model, calls, folder)


def milliseconds(seconds: float) -> str:
    return f"{1000 * seconds:,.0f}"


def print_times(what: str, seconds: Sequence[float]) -> None:
    print_row(what, milliseconds(np.median(seconds)), milliseconds(max(seconds)))


def print_longest_holds(application: TimedApplication) -> None:
    print_header("Longest hold, in ms", *[cause.capitalize() for cause in CAUSES])
    for activity, longest in list(application.longest.items()):  # a copy, since the collector may add to it
        if activity:
            print_row(activity.capitalize(), *[milliseconds(longest[cause]) for cause in CAUSES])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--size", type=int, default=FIELD_SIZE, help="the field's side, in pixels")
    parser.add_argument("--calls", type=int, default=CALLS_IN_FIELD, help="in the field")
    parser.add_argument("--transcripts", type=int, default=CALLS_IN_RESULT, help="in the whole result; 0 leaves it out")
    arguments = parser.parse_args()
    size = arguments.size

    print(f"Scene: the default of the project's own simulator, {size} x {size} px")
    with tempfile.TemporaryDirectory() as scratch:
        images = Path(scratch) / "field"
        write_simulation(simulate(Scene(shape=(size, size))), images)
        bench = Bench()
        print_header("Milliseconds", "Median", "Longest")
        bench.do("loading", partial(bench.session.open_path, images))
        bench.preview(size)
        bench.decode(arguments.calls, size)
        bench.move_q(f"{arguments.calls:,} calls")
        for step in STEPS:
            bench.go_to(step)
        if arguments.transcripts:
            result = Path(scratch) / "result"
            write_random_result(bench.session, arguments.transcripts, size, result)
            bench.browse_result(result)

        bench.application.begin("")
        print_longest_holds(bench.application)
        print(f"\nLoad average: {os.getloadavg()[0]:.1f}")
        bench.viewer.close()


if __name__ == "__main__":
    main()
