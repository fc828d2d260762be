"""The state that the docks of one viewer share: the settings, and what each stage made of them."""

from collections.abc import Callable
from dataclasses import replace
from enum import IntEnum
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from qtpy.QtCore import QObject, Signal

from napari_mfish._core.codebook import Codebook
from napari_mfish._core.errors import InputError
from napari_mfish._core.experiment import Experiment
from napari_mfish._core.reading import Reading, UnclearLayout
from napari_mfish._core.results import AlignedField, Calls, Model
from napari_mfish._core.settings import InputSettings, Settings
from napari_mfish._gui import workers
from napari_mfish._gui.layout_options import without_choices
from napari_mfish._gui.source import Placement, Source
from napari_mfish._gui.transcripts import Q_DECIMALS, Transcripts
from napari_mfish._gui.widgets.tasks import Task
from napari_mfish._io.wording import numbered_field

if TYPE_CHECKING:
    from napari_mfish._results.result import Result


class Stage(IntEnum):
    READ = 0
    ALIGN = 1
    FIT = 2
    DECODE = 3


class _Request(NamedTuple):
    """A stage that is being computed."""

    stage: Stage
    key: object  # what it depends on, as at its start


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
    """Runs the stages in order, one at a time, and knows which results a changed setting has made stale."""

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
        self.refined: AlignedField | None = None  # the field as `calls` were decoded from it
        self.result: Result | None = None
        self.transcripts: Transcripts | None = None
        self.needs_codebook = False
        # These two outlast the experiment while the same images are read again, so that the dock holds still.
        self.reading: Reading | None = None
        self.unclear: UnclearLayout | None = None  # why there is no experiment
        self._made_with: dict[Stage, object] = {}
        self._running: _Request | None = None
        self._goal = Stage.ALIGN
        self.task.failed.connect(self._on_stopped)
        self.task.cancelled.connect(self._on_stopped)

    @property
    def q(self) -> float:
        return self.settings.decoding.q

    @property
    def placement(self) -> Placement:
        """Of the field's pixels."""
        own = Placement.of_field(self.aligned.field) if self.aligned else Placement()
        if self.source and self.source.placement:
            return replace(self.source.placement, flat=own.flat)
        return own

    def field_label(self, fov: int) -> str:
        """Its number, by which findings and tables know it, and its name if it has one."""
        return numbered_field(fov, self.experiment.field_names.get(fov, "") if self.experiment else "")

    def is_current(self, stage: Stage) -> bool:
        return self._made_with.get(stage) == self._key(stage)

    def is_stale(self, stage: Stage) -> bool:
        return stage in self._made_with and not self.is_current(stage)

    def open(self, source: Source) -> None:
        if self.source is not None and self.experiment is not None:  # masks and bit order were for the old images
            self.settings = replace(self.settings, exclusions=(), input=replace(self.settings.input, bit_order=()))
        if self.source is not None and not _same_path(self.source.path, source.path):
            self.settings = replace(self.settings, input=without_choices(self.settings.input))
        self.source = source
        self._forget_reading()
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
        self.codebook_path = None
        self.settings = replace(self.settings, input=InputSettings())
        self.open_path(folder)

    def set_codebook(self, path: Path | None) -> None:
        if self.codebook is not None:
            self.settings = replace(self.settings, input=replace(self.settings.input, bit_order=()))
        self.codebook_path = path
        self._read_again()

    def use_bit_order(self, order: tuple[int, ...], result: "Result | None" = None) -> None:
        """Read the images again in this order: those that are open, or else a `result`'s, with its settings."""
        source = self.source
        if result is not None and not self._was_made_here(result, workers.has_images(result)):
            source = _source_of(result) if workers.has_images(result) else None
            if source is not None:
                self.codebook_path = None
                self.settings = result.settings
        if source is None:
            raise InputError(
                "The images are no longer where they were decoded. Load them in step 1 of the workbench, open the "
                "result again, and then press this."
            )
        self.source = source
        self.settings = replace(self.settings, input=replace(self.settings.input, bit_order=order))
        self._forget_reading()
        self._read_again()

    def set_fov(self, fov: int) -> None:
        """Show another field, decoded if this one is."""
        if fov == self.fov:
            return
        was_decoded = self.calls is not None and self.is_current(Stage.DECODE)
        self.fov = fov
        self.aligned = None
        self._made_with.pop(Stage.ALIGN, None)
        if self.result is None:
            self._forget_calls()
        self.changed.emit()
        self.run(Stage.DECODE if was_decoded else Stage.ALIGN)

    def update(self, **changes: Any) -> None:
        """Replace parts of the settings, by their names in Settings."""
        self.set_settings(replace(self.settings, **changes))

    def set_settings(self, settings: Settings) -> None:
        """Reads and registers again at once where that is needed. The later stages only go stale."""
        aligned_with = self._key(Stage.ALIGN)
        input_changed = settings.input != self.settings.input
        self.settings = settings
        self._settle_q()
        if input_changed and self.source is not None:
            self._read_again()
            return
        self.changed.emit()
        running = self._running if self.task.busy else None
        if running is not None and running.key != self._key(running.stage):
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

    def _show(self, get_result: Callable[[], "Result"]) -> None:
        self._running = None
        self.task.start(partial(workers.load_result, get_result), self._adopt)

    def _adopt(self, opened: workers.OpenedResult) -> None:
        """Take a result's calls, model and settings in place of ours."""
        result, transcripts, has_images = opened
        if not self._was_made_here(result, has_images):
            self._forget_all()
            self._forget_reading()
            self.codebook_path = None
            self.source = _source_of(result) if has_images else None
        elif self.source is not None and self.source.placement is not None:
            transcripts = replace(transcripts, placement=self.placement)
        self.result = result
        self.transcripts = transcripts
        self.calls = None
        self.refined = None
        self.codebook = result.codebook
        self.model = result.model
        if self.fov not in result.fovs:
            self.fov = result.fovs[0]
        self.settings = replace(result.settings, decoding=replace(result.settings.decoding, q=result.q))
        self._settle_q()
        self._made_with |= {stage: self._key(stage) for stage in (Stage.FIT, Stage.DECODE)}
        self.changed.emit()
        self.run(Stage.ALIGN)

    def _was_made_here(self, result: "Result", has_images: bool) -> bool:
        """Whether the images that are open, read as they are, are the result's. They may have been moved."""
        if self.source is None or self.experiment is None or self.codebook is None:
            return False
        if has_images and not _same_path(self.source.path, result.input_path):
            return False
        plan = result.tissue.plan
        return (
            self.experiment.name == plan.name
            and dict(self.experiment.origins) == dict(plan.origins)
            and self.settings.input == result.settings.input
            and self.codebook.names == result.codebook.names
            and np.array_equal(self.codebook.words, result.codebook.words)
        )

    def _settle_q(self) -> None:
        """Keep q on the curve's grid, and where the target puts it."""
        decoding = self.settings.decoding
        q = round(decoding.q, Q_DECIMALS)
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
            Stage.FIT: replace(settings, decoding=replace(decoding, decoder="soft")),  # one fit serves every decoder
            Stage.DECODE: replace(settings, decoding=decoding),
        }[stage]

    def _forget_calls(self) -> None:
        self.calls = None
        self.refined = None
        self.result = None
        self.transcripts = None
        self._made_with.pop(Stage.DECODE, None)

    def _forget_all(self) -> None:
        self._forget_calls()
        self.experiment = None
        self.codebook = None
        self.aligned = None
        self.model = None
        self.needs_codebook = False
        self._made_with.clear()

    def _forget_reading(self) -> None:
        self.reading = None
        self.unclear = None

    def _on_stopped(self) -> None:
        """A reading that was kept on show is not that of the settings which failed."""
        if self.experiment is None and self._running is not None:
            self._running = None
            self._forget_reading()
            self.changed.emit()

    def _read_again(self) -> None:
        self._forget_all()
        self.changed.emit()
        self.run(Stage.ALIGN)

    def _advance(self) -> None:
        """Start the first stage that is due. Each stage calls this again when it ends."""
        due = [stage for stage in Stage if stage <= self._goal and not self.is_current(stage)]
        if self.source is None or not due:
            self._running = None
            self.task.cancel()
            if not due:
                self.finished.emit()
            return
        self._running = _Request(due[0], self._key(due[0]))
        self._start(due[0])

    def _start(self, stage: Stage) -> None:
        start = self.task.start
        if stage is Stage.READ:
            assert self.source is not None
            start(partial(workers.read, self.source, self.codebook_path, self.settings.input), self._on_read)
            return
        assert self.experiment is not None and self.codebook is not None
        if stage is Stage.ALIGN:
            start(partial(workers.align, self.experiment, self.fov, self.settings), self._on_aligned)
        elif stage is Stage.FIT:
            start(partial(workers.fit, self.experiment, self.codebook, self.settings), self._on_fitted)
        else:
            assert self.aligned is not None and self.model is not None
            work = partial(workers.decode, self.aligned, self.model, self.codebook, self.settings, self.placement)
            start(work, self._on_decoded)

    def _on_read(self, opened: tuple[Experiment, Codebook] | UnclearLayout | None) -> None:
        self.needs_codebook = opened is None
        self.unclear = opened if isinstance(opened, UnclearLayout) else None
        if not isinstance(opened, tuple):
            self.reading = opened.reading if opened else None
            self._running = None
            self.changed.emit()
            return
        self.experiment, self.codebook = opened
        self.reading = self.experiment.reading
        if self.fov not in self.experiment.origins:
            self.fov = next(iter(self.experiment.origins))
        self._end_stage()

    def _on_aligned(self, aligned: AlignedField) -> None:
        self.aligned = aligned
        self._end_stage()

    def _on_fitted(self, model: Model) -> None:
        self.model = model
        self._end_stage()

    def _on_decoded(self, decoded: workers.DecodedField) -> None:
        self.result = None
        self.calls = decoded.calls
        self.refined = decoded.refined
        self.transcripts = decoded.transcripts
        self._settle_q()
        self._end_stage()

    def _end_stage(self) -> None:
        assert self._running is not None
        self._made_with[self._running.stage] = self._running.key
        self._running = None
        self.changed.emit()
        self._advance()


def _source_of(result: "Result") -> Source | None:
    path = result.input_path
    return Source(path.name, path, codebook=result.codebook) if path else None


def _same_path(first: Path | None, second: Path | None) -> bool:
    return first is not None and second is not None and first.resolve() == second.resolve()
