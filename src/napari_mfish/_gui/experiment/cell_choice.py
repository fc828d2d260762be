"""Chooses where the cells come from: nowhere, a Labels layer, or files."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from napari.layers import Labels
from qtpy.QtCore import QSignalBlocker, Signal
from qtpy.QtWidgets import QComboBox, QWidget

from napari_mfish._core.errors import InputError
from napari_mfish._gui.session import Session
from napari_mfish._gui.source import Placement, full_resolution
from napari_mfish._gui.widgets.forms import steady
from napari_mfish._gui.widgets.parts import ask_folder, ask_open, button, column, row, tooltip
from napari_mfish._tissue.cell_labels import TissueLabels


class CellChoice(QWidget):
    changed = Signal()

    def __init__(self, session: Session) -> None:
        super().__init__()
        self._session = session
        self._path: Path | None = None
        self._options: list[Labels | Path | None] = []
        self.menu = QComboBox()
        self.menu.setToolTip(tooltip("A Labels layer of the field on show, of each field in turn, or of the tissue."))
        self.menu.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon)
        steady(self.menu)
        self.folder_button = button(
            "Folder…", "One label image for each field, with the field's number in its name.",
            lambda: self.use_path(ask_folder(self, "Folder of label images")),
        )  # fmt: skip
        self.file_button = button(
            "File…", "The label image of a single field.", lambda: self.use_path(ask_open(self, "Label image"))
        )
        line = row(self.menu, self.folder_button, self.file_button)
        line.setStretch(0, 1)
        column(line, parent=self)
        events = session.viewer.layers.events
        for event in (events.inserted, events.removed, events.renamed):
            event.connect(self._list_options)
        self._list_options()
        self.menu.currentIndexChanged.connect(self.changed)

    @property
    def choice(self) -> Labels | Path | None:
        return self._options[self.menu.currentIndex()] if self._options else None

    def use_path(self, path: Path | None) -> None:
        if path is not None:
            self._path = path
            self._fill(path)

    def labels(self, origins: Mapping[int, tuple[float, float]], shape: tuple[int, ...], pixel_size: float) -> Any:
        """The choice as `run_experiment` takes it, safe from further painting.

        Parameters
        ----------
        origins
            (x, y) of each field's first pixel in micrometres, by fov.
        shape
            (z, y, x) of a field.
        pixel_size
            Of the fields, in micrometres.
        """
        layer = self.choice
        if not isinstance(layer, Labels):
            return layer
        labels = self._on_tissue(layer, origins, pixel_size)
        image = labels.image
        if tuple(image.shape[-2:]) != tuple(shape[-2:]):
            return labels
        is_one_for_each_field = image.ndim > 3 or (image.ndim == 3 and len(image) not in (1, shape[0]))
        if is_one_for_each_field:
            return image
        place = (*labels.pixel_size, *labels.origin)
        fovs_there = [fov for fov, (x, y) in origins.items() if np.allclose(place, (pixel_size, pixel_size, y, x))]
        # Many segmentation plugins drop the image's position; their layer is then of the field on show.
        fov = fovs_there[0] if len(fovs_there) == 1 else self._session.fov
        return {fov: image}

    def _on_tissue(self, layer: Labels, origins: Mapping[int, tuple[float, float]], pixel_size: float) -> TissueLabels:
        """A copy of the layer's labels, placed in the result's coordinates."""
        session = self._session
        # The first pixel, and its neighbours below and to the right.
        points = Placement.of_layer(layer).to_world([[0, 0, 0], [0, 1, 0], [0, 0, 1]])
        if session.aligned is not None:
            x, y = origins[session.fov]
            points = session.placement.to_data(points) * pixel_size + (0, y, x)
        corner = points[0, 1:]
        down, across = points[1:, 1:] - corner
        if not np.allclose([down[1], across[0]], 0):
            raise InputError(f"The layer {layer.name} is turned against the images; give labels along their axes.")
        image = full_resolution(layer)
        if isinstance(image, np.ndarray):
            image = image.copy()
        return TissueLabels(image, (down[0], across[1]), (corner[0], corner[1]))

    def _list_options(self, event: object = None) -> None:
        self._fill(self.choice)

    def _fill(self, wanted: Labels | Path | None) -> None:
        layers = [layer for layer in self._session.viewer.layers if isinstance(layer, Labels)]
        self._options = [None, *layers]
        if self._path:
            self._options.append(self._path)
        with QSignalBlocker(self.menu):
            self.menu.clear()
            self.menu.addItems([option.name if option is not None else "No cells" for option in self._options])
            self.menu.setCurrentIndex(self._options.index(wanted) if wanted in self._options else 0)
        self.changed.emit()
