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
from napari_mfish._gui.widgets.parts import Note, Text, column, row
from napari_mfish._gui.widgets.plots import Plot
from napari_mfish._gui.widgets.tasks import Task
from napari_mfish._gui.workbench.inspection import Inspection
from napari_mfish._gui.workbench.steps.step import Step

if TYPE_CHECKING:
    from napari_mfish._results.result import Result


class InspectStep(Step):
    short, title, needs = "Inspect", "See why a spot was called or filtered", None

    def __init__(self, session: Session, task: Task) -> None:
        super().__init__(session, task)
        self.spot: Inspection | None = None
        self._about: object = None
        self.note, self.headline, self.place = Note(), Text(), Text()
        self.headline.setStyleSheet("font-size: 15px; font-weight: bold;")
        self.patches, self.intensities = Plot(125), Plot(120)
        self.candidates, self.verdicts = _table_label(), _table_label()
        self._found = QWidget()
        tables = row(self.candidates, self.verdicts)
        tables.setSpacing(14)
        column(self.headline, self.place, self.patches, self.intensities, tables, parent=self._found)
        column(self.note, self._found, None, parent=self).setStretchFactor(self._found, 100)
        session.changed.connect(self._forget_if_outdated)
        session.q_changed.connect(self.refresh_if_visible)

    def inspect(self, world: Floats) -> None:
        """Look at the call or peak that lies at this place."""
        session = self.session
        aligned, calls, result, experiment = session.aligned, session.calls, session.result, session.experiment
        settings, codebook, fov = session.settings, session.codebook, session.fov
        placement = session.transcripts.placement if result and session.transcripts else session.placement
        zyx = placement.to_data(world)

        def work(progress: Progress) -> Inspection:
            progress(0.1, "Looking at the spot")
            spot, field = _in_result(result, zyx) if result else Inspection.of_calls(fov, zyx, calls), aligned
            if experiment is not None and (field is None or field.field.fov != spot.fov):
                from napari_mfish._pipeline.stages import align

                field = align(experiment.load(spot.fov), settings, progress)
            if field is None or codebook is None or not field.field.images:
                return spot
            return spot.with_images(field, codebook, settings, progress)

        self._about = self._state()
        self.display.marker.show(zyx[None], placement, size=max(11, 24 / self.display.viewport.view(placement).zoom))
        self.task.start(work, self._show)

    def refresh(self) -> None:
        spot, codebook = self.spot, self.session.codebook
        self._found.setVisible(spot is not None)
        if spot is None or codebook is None:
            self.note.say("This step waits for a click: on a call in the image, or on a peak while in step 2.")
            return
        lacks_images = self.session.experiment is None
        self.note.say(
            "Load the images in step 1, then open the result again, to see patches and filters." * lacks_images
        )
        lit, name = spot.lit(codebook), codebook.names[spot.candidates[0]] if len(spot.candidates) else ""
        if name:
            fate = "accepted" if spot.probabilities[0] >= self.session.q else "rejected"
            self.headline.setText(f"{name}: posterior {spot.probabilities[0]:.3f}, {fate}")
        else:
            self.headline.setText("A peak with no call" if self.session.transcripts else "A peak, not decoded yet")
        z, y, x = spot.zyx
        self.place.setText(f"Field {spot.fov}, x {x:.1f}, y {y:.1f}, plane {z:.0f}")
        self.patches.setVisible(spot.patches is not None)
        if spot.patches is not None:
            self.patches.draw(patch_chart(spot.patches, lit))
        self.intensities.setVisible(spot.intensities is not None)
        if spot.intensities is not None:
            self.intensities.draw(intensity_chart(spot.intensities, lit, name, codebook.bit_names))
        self.candidates.setText(_candidates(spot, codebook))
        self.verdicts.setText(_verdicts(spot))

    def _show(self, spot: Inspection) -> None:
        self.spot = spot
        self.refresh()

    def _state(self) -> object:
        return self.session.aligned, self.session.transcripts, self.session.settings.detection

    def _forget_if_outdated(self) -> None:
        if self._about is not None and self._about != self._state():
            self.task.cancel()
            self.spot = self._about = None
            self.display.marker.clear()
            self.refresh_if_visible()


def _in_result(result: "Result", zyx: Floats) -> Inspection:
    """Fields overlap, so each of the nearest is searched. `zyx` is in pixels of the whole experiment."""
    places = {fov: zyx - np.array([0, y, x]) / result.microns_per_pixel for fov, (x, y) in result.origins.items()}
    middle = np.array(result.tissue.facts[result.fovs[0]].shape) / 2
    near = sorted(places, key=lambda fov: abs(places[fov] - middle)[1:].max())[:4]
    spots = [Inspection.of_calls(fov, places[fov], result.calls(fov)) for fov in near]
    return min(spots, key=lambda spot: (not len(spot.candidates), np.linalg.norm(spot.zyx - places[spot.fov])))


def _table_label() -> QLabel:
    label = QLabel()
    label.setTextFormat(Qt.TextFormat.RichText)
    label.setWordWrap(True)
    label.setMinimumWidth(1)
    label.setAlignment(Qt.AlignmentFlag.AlignTop)
    return label


def _table(heading: tuple[str, str], rows: list[tuple[str, str]]) -> str:
    cells = [tuple(f"<b>{text}</b>" for text in heading), *(tuple(map(html.escape, texts)) for texts in rows)]
    body = "".join(f'<tr><td>{left}</td><td align="right">{right}</td></tr>' for left, right in cells)
    return f'<table width="100%" cellpadding="1">{body}</table>'


def _candidates(spot: Inspection, codebook: Codebook) -> str:
    rows = [(codebook.names[word], f"{p:.3f}") for word, p in zip(spot.candidates, spot.probabilities, strict=True)]
    rest = [("other, or none", f"{max(0, 1 - spot.probabilities.sum()):.3f}")]
    return _table(("Candidate", "Posterior"), rows + rest) if rows else ""


def _verdicts(spot: Inspection) -> str:
    if spot.verdicts is None:
        return "No peak of its own, so no filter applies: it overlaps another molecule." * (spot.patches is not None)
    rows = [
        (f"{'✓' if verdict.passed else '✗'} {name}", f"{verdict.value:.3g} {verdict.relation} {verdict.cutoff:g}")
        for name, verdict in spot.verdicts.items()
    ]
    return _table(("Filter", "Value,&nbsp;limit"), rows)
