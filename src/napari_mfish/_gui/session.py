"""The state that the docks of one viewer share: the settings, and what each stage made of them."""

from collections.abc import Callable
from dataclasses import replace
from enum import IntEnum
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from qtpy.QtCore import QObject, Signal

from napari_mfish._core.codebook import Codebook
from napari_mfish._core.experiment import Experiment
from napari_mfish._core.progress import Progress
from napari_mfish._core.results import AlignedField, Calls, Model
from napari_mfish._core.settings import InputSettings, Settings
from napari_mfish._gui.source import Placement, Source
from napari_mfish._gui.transcripts import Transcripts
from napari_mfish._gui.widgets.tasks import Task

if TYPE_CHECKING:
    from napari_mfish._results.result import Result


class Stage(IntEnum):
    READ = 0
    ALIGN = 1
    FIT = 2
    DECODE = 3


def session_for(viewer: Any) -> "Session":
    """The viewer's one session, which lives as long as its window."""
    viewer = unwrapped(viewer)
    window = viewer.window.main_menu.window()
    return window.findChild(Session) or Session(viewer, window)


def unwrapped(viewer: Any) -> Any:
    """The viewer behind the proxy that napari hands to a dock, which is slow and changes layers' identities."""
    return getattr(viewer, "__wrapped__", viewer)


def open_workbench(viewer: Any) -> Any:
    return open_dock(viewer, "Workbench")


def open_dock(viewer: Any, name: str) -> Any:
    """One of the manifest's docks, in front of the others."""
    dock, widget = unwrapped(viewer).window.add_plugin_dock_widget("napari-mfish", name)
    dock.show()
    dock.raise_()
    return widget


class Session(QObject):
    """Runs the stages in order in one lane of work, and knows which results a changed setting has made stale."""

    changed = Signal()  # anything but q
    q_changed = Signal()
    finished = Signal()  # the stage that was asked for is reached

    def __init__(self, viewer: Any, window: Any) -> None:
        super().__init__(window)
        self.viewer = viewer
        self.task = Task(self)
        self.settings = Settings()
        self.source: Source | None = None
        self.codebook_path: Path | None = None  # None: the one that the source names
        self.fov = 0
        self.experiment: Experiment | None = None
        self.codebook: Codebook | None = None
        self.aligned: AlignedField | None = None
        self.model: Model | None = None
        self.calls: Calls | None = None  # of the field; None while a whole result is on show
        self.result: Result | None = None
        self.transcripts: Transcripts | None = None
        self.needs_codebook = False
        self._made_with: dict[Stage, object] = {}
        self._running: tuple[Stage, object] | None = None
        self._goal = Stage.ALIGN

    @property
    def q(self) -> float:
        return self.settings.decoding.q

    @property
    def placement(self) -> Placement:
        """Of the field's pixels."""
        own = Placement.of_field(self.aligned.field) if self.aligned else Placement()
        return replace(self.source.placement, flat=own.flat) if self.source and self.source.placement else own

    def is_current(self, stage: Stage) -> bool:
        return self._made_with.get(stage) == self._key(stage)

    def is_stale(self, stage: Stage) -> bool:
        return stage in self._made_with and not self.is_current(stage)

    def open(self, source: Source) -> None:
        if self.source is not None and self.experiment is not None:  # what was drawn or reordered is not theirs
            self.settings = replace(self.settings, exclusions=(), input=replace(self.settings.input, bit_order=()))
        self.source = source
        self._read_again()

    def open_path(self, path: Path) -> None:
        """Open images, or a result folder."""
        from napari_mfish._results.result import is_result, open_result

        if is_result(path):
            self._show(lambda: open_result(path))
        else:
            self.open(Source(path.name, path.absolute()))

    def open_sample(self, folder: Path) -> None:
        """The sample has its own codebook and layout, whatever was chosen for earlier images."""
        self.codebook_path, self.settings = None, replace(self.settings, input=InputSettings())
        self.open_path(folder)

    def set_codebook(self, path: Path | None) -> None:
        if self.codebook is not None:
            self.settings = replace(self.settings, input=replace(self.settings.input, bit_order=()))
        self.codebook_path = path
        self._read_again()

    def set_fov(self, fov: int) -> None:
        if fov != self.fov:
            decoded = self.calls is not None and self.is_current(Stage.DECODE)
            self.fov, self.aligned = fov, None
            self._made_with.pop(Stage.ALIGN, None)
            if self.result is None:
                self._forget_calls()
            self.changed.emit()
            self.run(Stage.DECODE if decoded else Stage.ALIGN)

    def update(self, **changes: Any) -> None:
        """Replace parts of the settings, by their names in Settings."""
        self.set_settings(replace(self.settings, **changes))

    def set_settings(self, settings: Settings) -> None:
        aligned_with = self._key(Stage.ALIGN)
        old, self.settings = self.settings, settings
        self._settle_q()
        if settings.input != old.input and self.source is not None:
            self._read_again()
            return
        self.changed.emit()
        if self.task.busy and self._running and self._running[1] != self._key(self._running[0]):
            self._advance()
        elif self._key(Stage.ALIGN) != aligned_with and self.experiment is not None:
            self.run(Stage.ALIGN)

    def set_q(self, q: float = 0.5, target_fdr: float = 0.0) -> None:
        """A target other than 0 sets q, now and for later calls."""
        self.settings = replace(self.settings, decoding=replace(self.settings.decoding, q=q, target_fdr=target_fdr))
        self._settle_q()
        self.q_changed.emit()

    def run(self, goal: Stage) -> None:
        """Compute what is missing or stale, up to `goal`."""
        self._goal = max(goal, self._goal) if self.task.busy and self._running else goal
        self._advance()

    def show_result(self, result: "Result") -> None:
        """Show a whole result in the workbench, over its images if they are still where they were."""
        open_workbench(self.viewer)
        self._show(lambda: result)

    def _show(self, opened: Callable[[], "Result"]) -> None:
        def work(progress: Progress) -> tuple["Result", Transcripts, bool]:
            progress(0.0, "Opening the result")
            result = opened()
            has_images = result.input_path is not None and result.input_path.exists()
            return result, Transcripts.of_result(result, progress), has_images

        self._running = None
        self.task.start(work, lambda made: self._adopt(*made))

    def _adopt(self, result: "Result", transcripts: Transcripts, has_images: bool) -> None:
        if not self._was_made_here(result, has_images):
            self._forget_all()
            path, self.codebook_path = result.input_path, None
            self.source = Source(path.name, path, codebook=result.codebook) if path and has_images else None
        elif self.source is not None and self.source.placement is not None:
            transcripts = replace(transcripts, placement=self.placement)
        self.result, self.transcripts, self.calls = result, transcripts, None
        self.codebook, self.model = result.codebook, result.model
        self.fov = self.fov if self.fov in result.fovs else result.fovs[0]
        self.settings = replace(result.settings, decoding=replace(result.settings.decoding, q=result.q))
        self._settle_q()
        self._made_with |= {stage: self._key(stage) for stage in (Stage.FIT, Stage.DECODE)}
        self.changed.emit()
        self.run(Stage.ALIGN)

    def _was_made_here(self, result: "Result", has_images: bool) -> bool:
        """Whether the images that are open, read as they are, are the result's. They may have been moved."""
        source, experiment, codebook = self.source, self.experiment, self.codebook
        if source is None or experiment is None or codebook is None:
            return False
        plan, path = result.tissue.plan, result.input_path
        elsewhere = has_images and not (source.path and path and source.path.resolve() == path.resolve())
        ours = (experiment.name, dict(experiment.origins), codebook.names, self.settings.input)
        theirs = (plan.name, dict(plan.origins), result.codebook.names, result.settings.input)
        return not elsewhere and ours == theirs and np.array_equal(codebook.words, result.codebook.words)

    def _settle_q(self) -> None:
        """Keep q on the curve's grid, and where the target puts it."""
        decoding = self.settings.decoding
        q = round(decoding.q, 3)
        if decoding.target_fdr and self.transcripts is not None:
            found = self.transcripts.curve.q_for(decoding.target_fdr)
            q = q if found is None else found
        self.settings = replace(self.settings, decoding=replace(decoding, q=q))

    def _key(self, stage: Stage) -> object:
        """What a stage's result depends on, of all that can change while the result is kept."""
        settings = self.settings
        decoding = replace(settings.decoding, q=0.0, target_fdr=0.0)
        return {
            Stage.READ: settings.input,
            Stage.ALIGN: (settings.registration, settings.corrections, self.fov),
            Stage.FIT: replace(settings, decoding=replace(decoding, decoder="soft")),
            Stage.DECODE: replace(settings, decoding=decoding),
        }[stage]

    def _forget_calls(self) -> None:
        self.calls = self.result = self.transcripts = None
        self._made_with.pop(Stage.DECODE, None)

    def _forget_all(self) -> None:
        self._forget_calls()
        self.experiment = self.codebook = self.aligned = self.model = None
        self.needs_codebook = False
        self._made_with.clear()

    def _read_again(self) -> None:
        self._forget_all()
        self.changed.emit()
        self.run(Stage.ALIGN)

    def _advance(self) -> None:
        due = [stage for stage in Stage if stage <= self._goal and not self.is_current(stage)]
        if self.source is None or not due:
            self._running = None
            self.task.cancel()
            if not due:
                self.finished.emit()
            return
        self._running = (due[0], self._key(due[0]))
        self.task.start(self._work(due[0]), partial(self._store, *self._running))

    def _work(self, stage: Stage) -> Callable[[Progress], Any]:
        """The stage as a function of values that later changes to the session cannot reach."""
        source, path, fov, settings, placement = (
            self.source,
            self.codebook_path,
            self.fov,
            self.settings,
            self.placement,
        )
        experiment, codebook, aligned, model = self.experiment, self.codebook, self.aligned, self.model

        def work(progress: Progress) -> Any:
            progress(0.0, ("Reading", "Registering the rounds", "Fitting", "Decoding")[stage])
            from napari_mfish._pipeline import stages  # here, since its kernels take a while to load

            assert source is not None
            if stage is Stage.READ:
                return source.read(path, settings.input)
            assert experiment is not None and codebook is not None
            if stage is Stage.ALIGN:
                return stages.align(experiment.load(fov), settings, progress)
            if stage is Stage.FIT:  # on the command's own sample of fields, so that both give the same calls
                return stages.fit_model(experiment, codebook, settings, progress)
            assert aligned is not None and model is not None
            calls = stages.decode_field(aligned, model, codebook, settings, progress)
            return calls, Transcripts.of_calls(codebook, placement, calls)

        return work

    def _store(self, stage: Stage, key: object, value: Any) -> None:
        self._running = None
        if stage is Stage.READ:
            self.needs_codebook = value is None
            if value is None:
                self.changed.emit()
                return
            self.experiment, self.codebook = value
            self.fov = self.fov if self.fov in value[0].origins else next(iter(value[0].origins))
        elif stage is Stage.ALIGN:
            self.aligned = value
        elif stage is Stage.FIT:
            self.model = value
        else:
            self.result, (self.calls, self.transcripts) = None, value
            self._settle_q()
        self._made_with[stage] = key
        self.changed.emit()
        self._advance()
