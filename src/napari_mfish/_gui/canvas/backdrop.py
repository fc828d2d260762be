"""The images under the calls, painted in a worker one plane at a time, starting with the one in view."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, Literal

import numpy as np
from napari.layers import Image
from qtpy.QtCore import QObject, Signal

from napari_mfish._core.progress import Progress
from napari_mfish._core.results import AlignedField
from napari_mfish._gui.canvas.layers import OwnImage, placeholders, remove_one_misfit
from napari_mfish._gui.canvas.pictures import Painter, density
from napari_mfish._gui.canvas.viewport import Viewport
from napari_mfish._gui.session import Session
from napari_mfish._gui.source import Placement
from napari_mfish._gui.transcripts import Transcripts
from napari_mfish._gui.widgets.tasks import Task

Subject = Literal["bits", "before", "after"] | int  # a number is one bit
_NUCLEAR = re.compile("dapi|hoechst|nucle", re.IGNORECASE)
_STAIN_COLOURS = ("blue", "green", "magenta")


@dataclass(eq=False)
class _Canvas:
    """A volume that is being filled."""

    own: OwnImage
    name: str
    volume: Any
    paint: Callable[[int, Progress], Any]
    missing: set[int]
    is_shown: bool = False


class Backdrop(QObject):
    image_shown = Signal()

    def __init__(self, session: Session, viewport: Viewport) -> None:
        super().__init__(session)  # type: ignore[arg-type]  # PyQt's stubs want a parent of the same class
        self._session, self._viewport = session, viewport
        self.task = Task(self)
        viewer = session.viewer
        self.image, self.rounds = OwnImage(viewer, "All bits", rank=1), OwnImage(viewer, "Rounds", rank=3)
        self.density = OwnImage(viewer, "Transcript density", rank=0, interpolation2d="linear")
        self.image.takes_over = Image
        self.stains = [
            OwnImage(
                viewer,
                "Stain",
                rank=2,
                colormap=colour,
                blending="additive",
                opacity=0.45,
                visible=colour == "blue",
                selected=False,
            )
            for colour in _STAIN_COLOURS
        ]
        self.subject: Subject = "bits"
        self.on_show: AlignedField | None = None  # the field whose image is in the viewer
        self._painter: Painter | None = None
        self._canvases: dict[object, _Canvas] = {}
        self._density_of: Transcripts | None = None
        self._density_due = False
        self._framed: object = None
        session.changed.connect(self._follow_session)
        session.task.failed.connect(self._follow_session)
        self._follow_session()

    def show(self, subject: Subject) -> None:
        self.subject = subject
        if self._painter is None:
            return
        # The merged bits take longest to paint, so they alone are kept.
        self._canvases = {key: kept for key, kept in self._canvases.items() if key == "bits" or isinstance(key, tuple)}
        canvas = self._canvases.pop(subject, None) or self._canvas(self._painter, subject)
        canvas.is_shown = False
        self._canvases = {subject: canvas} | self._canvases
        self._paint_next()

    def _canvas(self, painter: Painter, subject: Subject) -> _Canvas:
        field = painter.aligned.field
        shape, planes = field.images[0].shape, set(range(field.images[0].shape[0]))
        if subject in ("before", "after"):
            volume, name = np.zeros((*shape, 3), np.uint8), f"Rounds {subject} registration"
            return _Canvas(
                self.rounds, name, volume, lambda z, tell: painter.rounds(z, subject == "after", tell), planes
            )
        bits = [subject] if isinstance(subject, int) else np.flatnonzero(painter.aligned.usable).tolist()
        name = f"Bit {field.bits[subject].name}" if isinstance(subject, int) else "All bits"
        return _Canvas(self.image, name, np.zeros(shape, np.uint8), partial(painter.bits, bits), planes)

    def _follow_session(self) -> None:
        session, aligned = self._session, self._session.aligned
        if aligned is not None and aligned.field.images:
            if self._painter is None or self._painter.aligned is not aligned:
                self._painter = Painter(aligned)
                self._canvases = self._stain_canvases(self._painter)
                self.show(self.subject if isinstance(self.subject, str) else "bits")
        elif self._painter is not None:
            self.task.cancel()
            self._painter, self._canvases = None, {}
            self.on_show = None
            self._paint_next()
        wanted = session.transcripts if self._needs_density() else None
        if wanted is not self._density_of:
            self._density_of = wanted
            self._density_due = wanted is not None
            self.density.set(visible=False)
            self.task.cancel()
            self._paint_next()

    def _needs_density(self) -> bool:
        """Whether there are calls beyond the images."""
        session = self._session
        if session.result is not None:
            unreadable = session.aligned is None and not session.task.busy
            return session.source is None or unreadable or len(session.result.fovs) > 1
        return session.aligned is not None and not session.aligned.field.images

    def _stain_canvases(self, painter: Painter) -> dict[object, _Canvas]:
        field, canvases = painter.aligned.field, dict[object, _Canvas]()
        first_bits = {bit.round: index for index, bit in reversed(list(enumerate(field.bits)))}
        stains = {stain.name: stain for stain in sorted(field.stains, key=lambda stain: -stain.round)}
        nuclei_first = sorted(stains.values(), key=lambda stain: (not _NUCLEAR.match(stain.name), stain.name))
        for own, stain in zip(self.stains, nuclei_first, strict=False):
            shape, bit = field.images[0].shape, first_bits.get(stain.round, 0)
            paint = partial(_paint_stain, painter, stain.volume, bit)
            canvases["stain", stain.name] = _Canvas(
                own, stain.name, np.zeros(shape, np.uint8), paint, set(range(shape[0]))
            )
        return canvases

    def _paint_next(self) -> None:
        canvases = [each for key, each in self._canvases.items() if key == self.subject or isinstance(key, tuple)]
        due = [canvas for canvas in canvases if not canvas.is_shown] or [each for each in canvases if each.missing]
        if self._density_due and (transcripts := self._density_of) is not None:
            self.task.start(lambda _: density(transcripts), partial(self._show_density, transcripts))
        elif due and not due[0].is_shown:
            self._paint(due[0])
        elif obsolete := self._obsolete():  # napari is slow to remove a layer, so each gets a turn of its own
            self.task.later(partial(self._remove, obsolete[0]))
        elif due:
            self._paint(due[0])

    def _paint(self, canvas: _Canvas) -> None:
        here = self._viewport.view(self._session.placement).plane if canvas.is_shown else len(canvas.volume) // 2
        z = min(canvas.missing, key=lambda plane: abs(plane - here), default=None)
        self.task.start(lambda tell: None if z is None else canvas.paint(z, tell), partial(self._fill, canvas, z))

    def _obsolete(self) -> list[Any]:
        """The layers that show an earlier input, once there is something in their place."""
        if self._painter is None and (self._density_of is None or self._session.task.busy):
            return []
        used = [canvas.own for canvas in self._canvases.values()] + [self.density] * (self._density_of is not None)
        used += [self.image, self.rounds] * (self._painter is not None)
        unused = [own.layer for own in (self.image, self.rounds, self.density, *self.stains) if own not in used]
        waiting = [layer for layer in placeholders(self._session.viewer) if isinstance(layer, Image)]
        return [layer for layer in (*unused, *waiting) if layer is not None]

    def _remove(self, layer: Any) -> None:
        if layer in self._obsolete():
            self._session.viewer.layers.remove(layer)
        self._paint_next()

    def _fill(self, canvas: _Canvas, z: int | None, plane: Any) -> None:
        if z is not None:
            canvas.volume[z] = plane
            canvas.missing.discard(z)
        if canvas.is_shown:
            canvas.own.refresh()
        elif not remove_one_misfit(self._session.viewer, self._session.placement):
            canvas.is_shown, session = True, self._session
            canvas.own.show(canvas.volume, session.placement, name=canvas.name)
            if canvas.own in (self.image, self.rounds):
                canvas.own.set(visible=True)
                self.rounds.set(visible=canvas.own is self.rounds)
                last = np.subtract(canvas.volume.shape[:3], 1)
                self._frame((session.source, session.fov), session.placement, (0, 0, 0), last)
                self.on_show = session.aligned
                self.image_shown.emit()
        self._paint_next()

    def _show_density(self, transcripts: Transcripts, picture: tuple[Any, Placement]) -> None:
        if remove_one_misfit(self._session.viewer, transcripts.placement):
            self.task.later(partial(self._show_density, transcripts, picture))
            return
        self._density_due = False
        self.density.show(*picture, visible=True)
        self._framed = None
        self._frame((self._session.source, self._session.fov), transcripts.placement, *transcripts.bounds)
        self._paint_next()

    def _frame(self, what: object, placement: Placement, low: Any, high: Any) -> None:
        if what != self._framed:
            self._framed = what
            self._viewport.frame(placement, low, high)


def _paint_stain(painter: Painter, volume: Any, bit: int, z: int, progress: Progress) -> Any:
    progress(0.5, "Drawing the stains")
    return painter.plane(volume, bit, z)
