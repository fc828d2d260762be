"""Step 6: one spot, in every bit."""

import html
from typing import TYPE_CHECKING

import numpy as np
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QLabel, QWidget

from napari_mfish._charts.spot import intensity_chart, patch_chart
from napari_mfish._core.arrays import Floats
from napari_mfish._core.codebook import Codebook
from napari_mfish._core.progress import Progress
from napari_mfish._gui.session import Session
from napari_mfish._gui.widgets.choices import tabs
from napari_mfish._gui.widgets.parts import FILL, Note, Text, column, row
from napari_mfish._gui.widgets.plots import Plot
from napari_mfish._gui.widgets.tasks import UNDER_WAY, Task
from napari_mfish._gui.workbench.inspection import RADIUS, Inspection
from napari_mfish._gui.workbench.steps.planes import PlanesPanel
from napari_mfish._gui.workbench.steps.step import Step

if TYPE_CHECKING:
    from napari_mfish._results.result import Result

# Screen pixels.
_PATCHES_HEIGHT = 125
_BARS_HEIGHT = 120
_TABLE_GAP = 14
_LEAST_MARKER = 24

_MARKER_SIZE = 2 * RADIUS + 1  # pixels of the image: the side of a patch
_MODEL_PAGE = 1
_MOST_OVERLAPPING = 4  # fields, at a corner of the grid


class InspectStep(Step):
    short = "Inspect"
    title = "See why a spot was called or filtered"

    def __init__(self, session: Session, task: Task) -> None:
        super().__init__(session, task)
        self.spot: Inspection | None = None
        self._about: object = None  # the state of the session in which the spot was inspected
        self.note = Note()
        self.place = Text()
        self.headline = Text()
        self.headline.setStyleSheet("font-size: 15px; font-weight: bold;")
        self.patches = Plot(_PATCHES_HEIGHT)
        self.intensities = Plot(_BARS_HEIGHT)
        self.planes = PlanesPanel(session, task)
        self.candidates = _table_label()
        self.verdicts = _table_label()
        self._found = QWidget()
        tables = row(self.candidates, self.verdicts)
        tables.setSpacing(_TABLE_GAP)
        self.page = tabs("Every bit", "Data and model")
        self._bits = QWidget()
        column(self.patches, self.intensities, parent=self._bits)
        layout = column(self.headline, self.place, self.page, self._bits, self.planes, tables, parent=self._found)
        layout.setStretchFactor(self._bits, 1)
        layout.setStretchFactor(self.planes, 1)
        self._turn_page()
        self.page.currentChanged.connect(self._turn_page)
        column(self.note, self._found, None, parent=self).setStretchFactor(self._found, FILL)
        session.changed.connect(self._forget_if_outdated)
        session.q_changed.connect(self.refresh_if_visible)

    def inspect(self, world: Floats) -> None:
        """Look at the call or peak that lies at this (z, y, x) of the viewer's world."""
        session = self.session
        experiment = session.experiment
        codebook = session.codebook
        settings = session.settings
        fov = session.fov
        aligned = session.aligned
        calls = session.calls
        result = session.result
        placement = session.transcripts.placement if result and session.transcripts else session.placement
        zyx = placement.to_data(world)
        planes = aligned.field.planes if aligned else 0

        def work(progress: Progress) -> Inspection:
            progress(UNDER_WAY, "Looking at the spot")
            spot = _in_result(result, zyx) if result else Inspection.of_calls(fov, zyx, calls, planes)
            its_field = aligned
            if experiment is not None and (aligned is None or aligned.field.fov != spot.fov):
                from napari_mfish._pipeline.stages import align

                its_field = align(experiment.load(spot.fov), settings, progress)
            if its_field is None or codebook is None or not its_field.field.images:
                return spot
            return spot.with_images(its_field, codebook, settings, progress)

        self._about = self._state()
        zoom = self.display.viewport.view(placement).zoom
        self.display.marker.show(zyx[None], placement, size=max(_MARKER_SIZE, _LEAST_MARKER / zoom))
        self.task.start(work, self._show)

    def refresh(self) -> None:
        spot = self.spot
        codebook = self.session.codebook
        self._found.setVisible(spot is not None)
        if spot is None or codebook is None:
            self.note.say("This step waits for a click: on a call in the image, or on a peak while in step 2.")
            return
        if self.session.experiment is None:
            self.note.say("Load the images in step 1, then open the result again, to see patches and filters.")
        else:
            self.note.clear()
        name = codebook.names[spot.candidates[0]] if len(spot.candidates) else ""
        if name:
            outcome = "accepted" if spot.probabilities[0] >= self.session.q else "rejected"
            self.headline.setText(f"{name}: posterior {spot.probabilities[0]:.3f}, {outcome}")
        else:
            self.headline.setText("A peak with no call" if self.session.transcripts else "A peak, not decoded yet")
        z, y, x = spot.zyx
        self.place.setText(f"Field {self.session.field_label(spot.fov)}, x {x:.1f}, y {y:.1f}, plane {z:.0f}")
        lit = spot.lit(codebook)
        self.patches.setVisible(spot.patches is not None)
        if spot.patches is not None:
            self.patches.draw(patch_chart(spot.patches, lit))
        self.intensities.setVisible(spot.intensities is not None)
        if spot.intensities is not None:
            self.intensities.draw(intensity_chart(spot.intensities, lit, name, codebook.bit_names))
        self.candidates.setText(_candidates(spot, codebook))
        self.verdicts.setText(_verdicts(spot))

    def _turn_page(self) -> None:
        self._bits.setVisible(self.page.currentIndex() != _MODEL_PAGE)
        self.planes.setVisible(self.page.currentIndex() == _MODEL_PAGE)

    def _show(self, spot: Inspection) -> None:
        self.spot = spot
        self.planes.show_spot(spot)
        self.refresh()

    def _state(self) -> object:
        return self.session.aligned, self.session.transcripts, self.session.settings.detection

    def _forget_if_outdated(self) -> None:
        if self._about is not None and self._about != self._state():
            self.task.cancel()
            self.spot = None
            self.planes.show_spot(None)
            self._about = None
            self.display.marker.clear()
            self.refresh_if_visible()


def _in_result(result: "Result", zyx: Floats) -> Inspection:
    """Fields overlap, so each of the nearest is searched. `zyx` is in pixels of the whole experiment."""
    places = {fov: zyx - np.array([0, y, x]) / result.microns_per_pixel for fov, (x, y) in result.origins.items()}
    shape = result.tissue.facts[result.fovs[0]].shape
    centre = np.array(shape) / 2

    def distance_from_centre(fov: int) -> float:
        return float(abs(places[fov] - centre)[1:].max())

    nearest = sorted(places, key=distance_from_centre)[:_MOST_OVERLAPPING]
    spots = [Inspection.of_calls(fov, places[fov], result.calls(fov), shape[0]) for fov in nearest]
    called = [spot for spot in spots if len(spot.candidates)]
    return min(called or spots, key=lambda spot: float(np.linalg.norm(spot.zyx - places[spot.fov])))


def _table_label() -> QLabel:
    label = QLabel()
    label.setTextFormat(Qt.TextFormat.RichText)
    label.setWordWrap(True)
    label.setMinimumWidth(1)
    label.setAlignment(Qt.AlignmentFlag.AlignTop)
    return label


def _table(heading: tuple[str, str], rows: list[tuple[str, str]]) -> str:
    """Two columns as HTML. The heading is markup, and the rows are plain text."""
    entries = [(f"<b>{heading[0]}</b>", f"<b>{heading[1]}</b>")]
    entries += [(html.escape(left), html.escape(right)) for left, right in rows]
    body = "".join(f'<tr><td>{left}</td><td align="right">{right}</td></tr>' for left, right in entries)
    return f'<table width="100%" cellpadding="1">{body}</table>'


def _candidates(spot: Inspection, codebook: Codebook) -> str:
    rows = [(codebook.names[word], f"{p:.3f}") for word, p in zip(spot.candidates, spot.probabilities, strict=True)]
    rest = [("other, or none", f"{max(0, 1 - spot.probabilities.sum()):.3f}")]
    return _table(("Candidate", "Posterior"), rows + rest) if rows else ""


def _verdicts(spot: Inspection) -> str:
    if spot.patches is None:
        return ""
    if spot.verdicts is None:
        return "No peak of its own, so no filter applies: it overlaps another molecule."
    rows = [
        (f"{'✓' if verdict.passed else '✗'} {name}", f"{verdict.value:.3g} {verdict.relation} {verdict.cutoff:g}")
        for name, verdict in spot.verdicts.items()
    ]
    return _table(("Filter", "Value,&nbsp;limit"), rows)
