"""The layer of arrows that shows how one round moved."""

from qtpy.QtCore import QObject

from napari_mfish._gui.canvas.backdrop import Backdrop
from napari_mfish._gui.canvas.displacement import Displacement
from napari_mfish._gui.canvas.layers import OwnVectors, Rank
from napari_mfish._gui.session import Session
from napari_mfish._gui.widgets.tasks import Pause
from napari_mfish._gui.widgets.theme import DARK

_WIDTH = 0.06  # of the spacing between arrows


class Arrows(QObject):
    def __init__(self, session: Session, backdrop: Backdrop) -> None:
        super().__init__(session)  # type: ignore[arg-type]  # PyQt's stubs want a parent of the same class
        self._session = session
        self._backdrop = backdrop
        self.own = OwnVectors(
            session.viewer, "Displacement", rank=Rank.ARROWS_AND_PEAKS, selected=False, edge_color=DARK["warm"],
            vector_style="arrow", blending="translucent_no_depth", opacity=1.0,
        )  # fmt: skip
        self._aligned = session.aligned
        self._due: tuple[str, Displacement] | None = None
        self._drawing = Pause(self, 0, self._draw)  # napari is slow to add a layer, so it gets a turn of its own
        session.changed.connect(self._follow_session)
        backdrop.image_shown.connect(self._drawing.start)

    def show(self, name: str, displacement: Displacement) -> None:
        """`displacement` is of the session's field as it is now registered."""
        self._aligned = self._session.aligned
        self._due = (name, displacement)
        self._drawing.start()

    def _follow_session(self) -> None:
        if self._aligned is not self._session.aligned:
            self._aligned = self._session.aligned
            self._due = None
            self.own.clear()

    def _draw(self) -> None:
        # The image comes first, since it clears away the layers of an input with other axes or units.
        if self._due is None or self._aligned is None or self._backdrop.on_show is not self._aligned:
            return
        name, displacement = self._due
        self._due = None
        vectors = displacement.vectors(self._aligned.field.images[0].shape[0])
        self.own.show(vectors, self._session.placement, name=name, edge_width=_WIDTH * displacement.spacing)
