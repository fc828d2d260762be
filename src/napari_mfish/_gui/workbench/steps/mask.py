"""The choice of a layer that masks regions out."""

from typing import Any

from napari.layers import Labels, Shapes
from qtpy.QtWidgets import QLabel, QWidget

from napari_mfish._core.exclusion import Exclusion
from napari_mfish._gui.canvas.masks import mask_maker, prepare_shapes
from napari_mfish._gui.canvas.viewport import Viewport
from napari_mfish._gui.session import Session
from napari_mfish._gui.widgets.choices import Choice
from napari_mfish._gui.widgets.parts import Note, button, column, row
from napari_mfish._gui.widgets.tasks import Pause, Task

_SETTLE_MS = 200  # after the last edit of the layer, so that a stroke is not searched piece by piece
_LASSO = "add_polygon_lasso"


class MaskChooser(QWidget):
    """Keeps the settings' exclusion for this field equal to what the chosen layer covers."""

    def __init__(self, session: Session, viewport: Viewport) -> None:
        super().__init__()
        self._session = session
        self.task = Task(self)
        self._preparing = Task(self)
        self._layer: Any = None
        self._field: object = None  # the one for which the mask was last made
        self._draws = False  # the lasso was switched on here
        self._stored = session.settings.exclusions
        self.choice = Choice("A Shapes or Labels layer. Nothing is detected or decoded where it covers the field.")
        self.draw_button = button("Draw", "Outline a region of the image to leave it out.", self._draw)
        self.note = Note()
        line = row(QLabel("Mask out"), self.choice, self.draw_button)
        line.setStretch(1, 1)
        column(line, self.note, parent=self)
        self._settling = Pause(self, _SETTLE_MS, self._apply)
        self.choice.activated.connect(self._choose)
        for task in (self.task, self._preparing):
            task.failed.connect(self._show_error)
        viewport.layers_changed.connect(self.refresh)
        session.changed.connect(self.refresh)

    def refresh(self) -> None:
        session = self._session
        layers = self._candidates()
        if session.settings.exclusions != self._stored:  # loaded, or cleared for new images
            self._stored = session.settings.exclusions
            self._watch(None)
        elif self._layer is not None and self._layer not in layers:
            self._use(None)
        elif self._layer is not None and self._field is not session.aligned:
            self._settling.start()
        entries = ["Nothing", *(layer.name for layer in layers)]
        if self._layer is None and session.settings.exclusions:
            self.choice.offer([*entries, "As in the settings"], len(entries))
        else:
            self.choice.offer(entries, layers.index(self._layer) + 1 if self._layer is not None else 0)

    def _candidates(self) -> list[Any]:
        return [layer for layer in self._session.viewer.layers if isinstance(layer, Shapes | Labels)]

    def _choose(self, index: int) -> None:
        layers = [None, *self._candidates()]
        if index < len(layers):
            self._use(layers[index])

    def _draw(self) -> None:
        self.note.say("Getting ready to draw. The first time, this can take a minute.")
        self._preparing.start(lambda _: prepare_shapes(), lambda _: self._start_drawing())

    def _start_drawing(self) -> None:
        viewer = self._session.viewer
        if not isinstance(self._layer, Shapes):
            options = self._session.placement.in_a_plane().layer_options()
            self._use(viewer.add_shapes(name="Mask", face_color="#ff505060", edge_color="#ff5050", **options))
        viewer.layers.selection.active = self._layer
        self._layer.mode = _LASSO
        self._draws = True
        self.note.say("Drag around the region to leave out.")

    def _use(self, layer: Any) -> None:
        self._watch(layer)
        if layer is None:
            self._exclude(())
        else:
            self._apply()
            self.refresh()

    def _watch(self, layer: Any) -> None:
        self.task.cancel()
        for event in _events(self._layer):
            event.disconnect(self._on_edit)
        self._layer = layer
        for event in _events(layer):
            event.connect(self._on_edit)

    def _exclude(self, exclusions: tuple[Exclusion, ...]) -> None:
        self._stored = exclusions
        self._session.update(exclusions=exclusions)

    def _on_edit(self, event: Any) -> None:
        if getattr(event, "action", "") not in ("adding", "changing", "removing"):
            self._settling.start()

    def _stop_drawing(self) -> None:
        """Gives the mouse back to moving about and inspecting."""
        if self._draws and self._layer is not None and self._layer.mode == _LASSO:
            self._layer.mode = "pan_zoom"
        self._draws = False
        self.note.clear()

    def hideEvent(self, event: Any) -> None:
        self._preparing.cancel()
        self._stop_drawing()

    def _apply(self) -> None:
        aligned = self._session.aligned
        self._field = aligned
        self._stop_drawing()
        if self._layer is not None and aligned is not None and aligned.field.images:
            _, height, width = aligned.field.images[0].shape
            make = mask_maker(self._layer, self._session.placement, (height, width))
            fov = self._session.fov
            self.task.start(lambda _: Exclusion.from_mask(fov, make()), self._store)

    def _store(self, exclusion: Exclusion) -> None:
        kept = [other for other in self._session.settings.exclusions if other.fov != exclusion.fov]
        if exclusion.edges:
            kept.append(exclusion)
        self._exclude(tuple(sorted(kept, key=lambda each: each.fov)))

    def _show_error(self, message: str) -> None:
        self.note.say(message, "bad")


def _events(layer: Any) -> list[Any]:
    if layer is None:
        return []
    events = layer.events  # painting announces itself by `paint`, and undoing it only by `set_data`
    return [events.data, events.paint, events.set_data] if isinstance(layer, Labels) else [events.data]
