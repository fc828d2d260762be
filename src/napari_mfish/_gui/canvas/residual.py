"""The layers of the light that no molecule explains."""

from functools import partial
from typing import TYPE_CHECKING, NamedTuple

from qtpy.QtCore import QObject

from napari_mfish._core.arrays import Floats
from napari_mfish._core.progress import Progress
from napari_mfish._gui.canvas.layers import OwnMeasure, Rank
from napari_mfish._gui.canvas.pictures import levels
from napari_mfish._gui.residuals import decoding_of, why_no_residual
from napari_mfish._gui.session import Session
from napari_mfish._gui.widgets.tasks import Task

if TYPE_CHECKING:
    from napari_mfish._pipeline.residuals import Decoding

# In the order of the volumes. The second never exceeds the first, so together they show as yellow.
_COLOURS = {"Residual in any bit": "red", "Residual in several bits": "green"}
# The contrast, in standard deviations of noise.
_BLACK = 3.0  # which the noise of all bits together seldom reaches
_LEAST_WHITE = 10.0  # so that a field with nothing left looks empty


class _Drawn(NamedTuple):
    volumes: Floats  # (layers, z, y, x)
    white: float


class Residual(QObject):
    def __init__(self, session: Session) -> None:
        super().__init__(session)  # type: ignore[arg-type]  # PyQt's stubs want a parent of the same class
        self._session = session
        self.task = Task(self)
        self._images = [
            OwnMeasure(session.viewer, name, rank=Rank.RESIDUAL, selected=False, colormap=colour, blending="additive")
            for name, colour in _COLOURS.items()
        ]
        self._about: object = None  # the state of the session for which they were asked
        session.changed.connect(self._drop_if_outdated)

    def show(self) -> None:
        """For a session to which `why_no_residual` has no objection."""
        session = self._session
        if all(image.layer is not None for image in self._images):
            for image in self._images:
                image.set(visible=True)
        elif not self.task.busy and session.aligned is not None:
            self._drop()
            self._about = self._state()
            self.task.start(partial(_compute, decoding_of(session, session.aligned)), self._present)

    def hide(self) -> None:
        self.task.cancel()
        for image in self._images:
            if image.layer is not None:
                image.set(visible=False)

    def _present(self, drawn: _Drawn) -> None:
        for image, volume in zip(self._images, drawn.volumes, strict=True):
            image.show(volume, self._session.placement, contrast_limits=(_BLACK, drawn.white), visible=True)

    def _state(self) -> object:
        return self._session.aligned, self._session.transcripts

    def _drop_if_outdated(self) -> None:
        if self._about is not None and (self._about != self._state() or why_no_residual(self._session)):
            self._drop()

    def _drop(self) -> None:
        self._about = None
        self.task.cancel()
        for image in self._images:
            image.remove()


def _compute(decoding: "Decoding", progress: Progress) -> _Drawn:
    from napari_mfish._pipeline.residuals import residual_image

    progress(0.0, "Finding what is left")
    volumes = residual_image(decoding, progress)
    _, white = levels(volumes[0])
    return _Drawn(volumes, max(white, _LEAST_WHITE))
