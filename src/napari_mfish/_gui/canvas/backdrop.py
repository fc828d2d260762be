"""The images under the calls, painted in a worker one plane at a time, starting with the one in view."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any, Literal

import numpy as np
from napari.layers import Image
from qtpy.QtCore import QObject, Signal

from napari_mfish._core.progress import Progress
from napari_mfish._core.results import AlignedField
from napari_mfish._gui.canvas.layers import OwnImage, Rank, placeholders, remove_one_misfit
from napari_mfish._gui.canvas.pictures import DensityMap, Painter, density
from napari_mfish._gui.canvas.viewport import Viewport
from napari_mfish._gui.session import Session
from napari_mfish._gui.source import Placement
from napari_mfish._gui.transcripts import Transcripts
from napari_mfish._gui.widgets.tasks import Task


@dataclass(frozen=True)
class OneRound:
    """Shown against the others."""

    round: int


Subject = Literal["bits", "before", "after", "halves"] | int | OneRound  # a number is one bit
_NUCLEAR = re.compile("dapi|hoechst|nucle", re.IGNORECASE)
_STAIN_COLOURS = ("blue", "green", "magenta")  # only the first is visible at the start
_STAIN_OPACITY = 0.45  # faint enough to see the spots through
_IN_ORDER = "translucent_no_depth"  # in 3D, volumes in one place would otherwise cut holes in each other


@dataclass(eq=False)
class _Painting:
    """A volume that is being filled, plane by plane."""

    own: OwnImage
    name: str
    volume: Any  # bytes (z, y, x), with a last axis of 3 for colour
    paint: Callable[[int, Progress], Any]  # gives one plane
    missing: set[int] = field(init=False)  # planes
    is_shown: bool = False

    def __post_init__(self) -> None:
        self.missing = set(range(len(self.volume)))


class Backdrop(QObject):
    image_shown = Signal()

    def __init__(self, session: Session, viewport: Viewport) -> None:
        super().__init__(session)  # type: ignore[arg-type]  # PyQt's stubs want a parent of the same class
        self._session = session
        self._viewport = viewport
        self.task = Task(self)
        viewer = session.viewer
        self.image = OwnImage(viewer, "All bits", rank=Rank.BITS, blending=_IN_ORDER)
        self.image.takes_over = Image
        self.rounds = OwnImage(viewer, "Rounds", rank=Rank.ROUNDS, blending=_IN_ORDER)
        self.density = OwnImage(
            viewer, "Transcript density", rank=Rank.DENSITY, blending=_IN_ORDER, interpolation2d="linear"
        )
        self.stains = [_stain_layer(viewer, colour) for colour in _STAIN_COLOURS]
        self.subject: Subject = "bits"
        self.on_show: AlignedField | None = None  # the field whose image is in the viewer
        self._painter: Painter | None = None
        self._subject_painting: _Painting | None = None
        self._merged_bits: _Painting | None = None  # kept while another subject is shown, since it is slow to paint
        self._stain_paintings: list[_Painting] = []
        self._density_of: Transcripts | None = None
        self._density_due = False
        self._framed: object = None  # the source and field on which the camera was last set
        session.changed.connect(self._follow_session)
        session.task.failed.connect(self._follow_session)
        self._follow_session()

    @property
    def will_move_camera(self) -> bool:
        """Whether a picture is on its way that may be framed when it comes."""
        awaits_image = self._painter is not None and self.on_show is not self._painter.aligned
        return self.task.busy and (self._density_due or awaits_image)

    def show(self, subject: Subject) -> None:
        self.subject = subject
        if self._painter is None:
            return
        if subject == "bits":
            self._merged_bits = self._merged_bits or self._painting_of(self._painter, subject)
            self._subject_painting = self._merged_bits
        else:
            self._subject_painting = self._painting_of(self._painter, subject)
        self._subject_painting.is_shown = False
        self._paint_next()

    def _painting_of(self, painter: Painter, subject: Subject) -> _Painting:
        aligned = painter.aligned
        shape = aligned.field.images[0].shape
        if isinstance(subject, int):
            name = f"Bit {aligned.field.bits[subject].name}"
            return _Painting(self.image, name, np.zeros(shape, np.uint8), partial(painter.bits, [subject]))
        if subject == "bits":
            usable = np.flatnonzero(aligned.usable).tolist()
            return _Painting(self.image, "All bits", np.zeros(shape, np.uint8), partial(painter.bits, usable))
        in_colour = np.zeros((*shape, 3), np.uint8)
        if isinstance(subject, OneRound):
            paint = partial(painter.round_against_others, subject.round)
            return _Painting(self.rounds, f"Round {subject.round} against the others", in_colour, paint)
        if subject == "halves":
            return _Painting(self.rounds, "Late rounds against early", in_colour, painter.late_against_early)
        paint = partial(painter.rounds, subject == "after")
        return _Painting(self.rounds, f"Rounds {subject} registration", in_colour, paint)

    def _paintings_of_stains(self, painter: Painter) -> list[_Painting]:
        """Each stain from the first round that has it, the nuclei first."""
        imaged = painter.aligned.field
        earliest = {stain.name: stain for stain in sorted(imaged.stains, key=lambda stain: -stain.round)}
        nuclei_first = sorted(earliest.values(), key=lambda stain: (not _NUCLEAR.match(stain.name), stain.name))
        return [
            _Painting(own, stain.name, np.zeros(imaged.images[0].shape, np.uint8), partial(painter.stain, stain))
            for own, stain in zip(self.stains, nuclei_first, strict=False)
        ]

    def _follow_session(self) -> None:
        self._follow_field()
        wanted = self._session.transcripts if self._needs_density() else None
        if wanted is not self._density_of:
            self._density_of = wanted
            self._density_due = wanted is not None
            self.density.set(visible=False)
            self.task.cancel()
            self._paint_next()

    def _follow_field(self) -> None:
        aligned = self._session.aligned
        if aligned is not None and aligned.field.images:
            if self._painter is None or self._painter.aligned is not aligned:
                self._use_painter(Painter(aligned))
                self.show(self.subject if isinstance(self.subject, str) else "bits")
        elif self._painter is not None:
            self.task.cancel()
            self._use_painter(None)
            self.on_show = None
            self._paint_next()

    def _use_painter(self, painter: Painter | None) -> None:
        self._painter = painter
        self._subject_painting = None
        self._merged_bits = None
        self._stain_paintings = self._paintings_of_stains(painter) if painter else []

    def _needs_density(self) -> bool:
        """Whether there are calls beyond the images."""
        session = self._session
        if session.result is not None:
            unreadable = session.aligned is None and not session.task.busy
            return session.source is None or unreadable or len(session.result.fovs) > 1
        return session.aligned is not None and not session.aligned.field.images

    def _paint_next(self) -> None:
        """Start the most urgent piece of work. Each calls this again when it ends."""
        paintings = [painting for painting in (self._subject_painting, *self._stain_paintings) if painting]
        unshown = [painting for painting in paintings if not painting.is_shown]
        unfinished = [painting for painting in paintings if painting.missing]
        if self._density_due and (transcripts := self._density_of) is not None:
            self.task.start(lambda _: density(transcripts), partial(self._show_density, transcripts))
        elif unshown:
            self._paint(unshown[0])
        elif obsolete := self._obsolete():  # napari is slow to remove a layer, so each gets a turn of its own
            self.task.later(partial(self._remove, obsolete[0]))
        elif unfinished:
            self._paint(unfinished[0])

    def _paint(self, painting: _Painting) -> None:
        """Paint the missing plane that is nearest to the one in view, or at first to the middle."""
        if not painting.missing:
            self.task.later(partial(self._present, painting))
            return
        in_view = self._viewport.view(self._session.placement).plane if painting.is_shown else len(painting.volume) // 2
        z = min(painting.missing, key=lambda plane: abs(plane - in_view))
        self.task.start(partial(painting.paint, z), partial(self._fill, painting, z))

    def _obsolete(self) -> list[Any]:
        """The layers that show an earlier input, once there is something in their place."""
        if self._painter is None and (self._density_of is None or self._session.task.busy):
            return []
        used = [painting.own for painting in self._stain_paintings]
        if self._painter is not None:
            used += [self.image, self.rounds]
        if self._density_of is not None:
            used.append(self.density)
        unused = [own.layer for own in (self.image, self.rounds, self.density, *self.stains) if own not in used]
        waiting = [layer for layer in placeholders(self._session.viewer) if isinstance(layer, Image)]
        return [layer for layer in (*unused, *waiting) if layer is not None]

    def _remove(self, layer: Any) -> None:
        if layer in self._obsolete():
            self._session.viewer.layers.remove(layer)
        self._paint_next()

    def _fill(self, painting: _Painting, z: int, plane: Any) -> None:
        painting.volume[z] = plane
        painting.missing.discard(z)
        self._present(painting)

    def _present(self, painting: _Painting) -> None:
        session = self._session
        if painting.is_shown:
            painting.own.refresh()
        elif not remove_one_misfit(session.viewer, session.placement):
            painting.is_shown = True
            painting.own.show(painting.volume, session.placement, name=painting.name)
            if painting.own in (self.image, self.rounds):
                painting.own.set(visible=True)
                self.rounds.set(visible=painting.own is self.rounds)
                last_pixel = np.subtract(painting.volume.shape[:3], 1)
                self._frame_once(session.placement, (0, 0, 0), last_pixel)
                self.on_show = session.aligned
                self.image_shown.emit()
        self._paint_next()

    def _show_density(self, transcripts: Transcripts, density_map: DensityMap) -> None:
        if remove_one_misfit(self._session.viewer, transcripts.placement):
            self.task.later(partial(self._show_density, transcripts, density_map))
            return
        self._density_due = False
        self.density.show(density_map.volume, density_map.placement, visible=True)
        self._framed = None
        self._frame_once(transcripts.placement, *transcripts.bounds)
        self._paint_next()

    def _frame_once(self, placement: Placement, low: Any, high: Any) -> None:
        """Set the camera on a new field, and after that leave it to the user."""
        shown = (self._session.source, self._session.fov)
        if shown != self._framed:
            self._framed = shown
            self._viewport.frame(placement, low, high)


def _stain_layer(viewer: Any, colour: str) -> OwnImage:
    return OwnImage(
        viewer,
        "Stain",
        rank=Rank.STAINS,
        selected=False,
        colormap=colour,
        blending="additive",
        opacity=_STAIN_OPACITY,
        visible=colour == _STAIN_COLOURS[0],
    )
