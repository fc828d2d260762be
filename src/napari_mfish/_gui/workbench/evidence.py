"""Shows what a finding is about: its field, bit, place and genes, and the step that helps."""

from dataclasses import replace
from typing import Any, Protocol

import numpy as np
from qtpy.QtCore import QObject, Signal

from napari_mfish._core.findings import Finding
from napari_mfish._core.results import AlignedField
from napari_mfish._gui.canvas.display import display_for
from napari_mfish._gui.canvas.drawing import Showing
from napari_mfish._gui.residuals import why_no_residual
from napari_mfish._gui.session import Session
from napari_mfish._gui.source import Placement
from napari_mfish._gui.widgets.tasks import Pause
from napari_mfish._gui.workbench.steps.decode import DecodeStep
from napari_mfish._gui.workbench.steps.detect import DetectStep
from napari_mfish._gui.workbench.steps.fits import FitsStep
from napari_mfish._gui.workbench.steps.genes import GenesStep
from napari_mfish._gui.workbench.steps.load import LoadStep
from napari_mfish._gui.workbench.steps.step import Step
from napari_mfish._io.messages import listed
from napari_mfish._model.constants import LIKELY

_OF_ROUNDS = ("registration", "patch", "tear", "warp", "chance")  # kinds that a single bit's image would not show
_OF_EVERY_SPOT = ("focus", "grey levels")  # kinds that any molecule shows, from close by
_CLOSE_UP = 32  # pixels in view on each side of that molecule
_HINTS = {
    "chance": "A magenta spot is in no other round, so it is a stray.",
    "tear": "Where the tissue has moved, few spots are white.",
    "warp": "Any arrows show how the tissue moved.",
    "camera": "Other fields have a call on the same pixels.",
    "repeats": "Look for pairs of one colour.",
    "scattered bits": "Click a call there to see its bits.",
}
_NO_IMAGES = "The images are not at hand. To see them, load them in step 1 and open the result again."


class Pages(Protocol):
    def step(self, kind: type[Any]) -> Any: ...

    def go_to(self, kind: type[Step]) -> None: ...


class Evidence(QObject):
    """One finding's at a time. A finding's fields choose the view, and its kind only where another view is better."""

    shown = Signal(object, str)  # the Finding and what is on show, in words; None and "" once it is put away

    def __init__(self, session: Session, pages: Pages, parent: Any) -> None:
        super().__init__(parent)
        self._session = session
        self._pages = pages
        self._display = display_for(session)
        self._due: Finding | None = None
        self._about: object = None  # the state of the session in which evidence was shown
        self._genes_before: Showing | None = None
        self._changed_image = False
        self._turn = Pause(self, 0, self._advance)
        backdrop = self._display.backdrop
        for signal in (session.task.busy_changed, backdrop.task.busy_changed, backdrop.task.started):
            signal.connect(self._wake)
        session.task.cancelled.connect(self.clear)
        session.changed.connect(self._clear_if_outdated)

    def show(self, finding: Finding) -> None:
        """As soon as its result is open and its field is registered."""
        self.clear()
        self._due = finding
        self._turn.start()

    def clear(self) -> None:
        """Bring back the image and the genes that it replaced."""
        self._due = None
        if self._about is None:
            return
        self._about = None
        display = self._display
        display.outline.own.clear()
        display.residual.hide()
        if self._genes_before is not None:
            display.overlay.show(hidden=self._genes_before.hidden, blanks=self._genes_before.blanks)
            self._genes_before = None
        if self._changed_image:
            self._pages.step(LoadStep).show_all_bits()
            self._changed_image = False
        self.shown.emit(None, "")

    def _state(self) -> object:
        session = self._session
        return session.fov, session.aligned, session.transcripts

    def _clear_if_outdated(self) -> None:
        if self._about not in (None, self._state()):
            self.clear()

    def _wake(self) -> None:
        if self._due is not None:
            self._turn.start()

    def _advance(self) -> None:
        session = self._session
        finding = self._due
        if finding is None or session.task.busy or self._display.backdrop.will_move_camera:
            return
        fov = self._field_of(finding)
        if fov != session.fov and session.experiment is not None and fov in session.experiment.origins:
            session.set_fov(fov)
            self._turn.start()
            return
        self._due = None
        self._about = self._state()
        self.shown.emit(finding, self._present(finding, fov))

    def _field_of(self, finding: Finding) -> int:
        """The one on show, if that will do. A place is in the first of the fields."""
        fovs = finding.fovs[:1] if finding.place else finding.fovs
        return fovs[0] if fovs and self._session.fov not in fovs else self._session.fov

    def _present(self, finding: Finding, fov: int) -> str:
        aligned = self._session.aligned
        has_images = aligned is not None and aligned.field.fov == fov and bool(aligned.field.images)
        wants_image = bool(finding.bits) or finding.kind in (*_OF_ROUNDS, *_OF_EVERY_SPOT)
        shows_image = wants_image and has_images
        in_step = self._open_step(finding, shows_image)
        image = self._show_image(finding) if shows_image else ""
        place = "" if shows_image and finding.kind in _OF_EVERY_SPOT else self._show_place(finding, fov)
        parts = [in_step, image, self._show_genes(finding), place]
        lacking = _NO_IMAGES if wants_image and not has_images and self._session.experiment is None else ""
        shows_residual = False
        if finding.kind == "pieces":
            lacking = why_no_residual(self._session)
            shows_residual = not lacking
        if shows_residual:
            self._display.residual.show()
            parts.insert(0, "the light that no molecule explains, in red and yellow")
        if (shows_image or shows_residual) and not finding.genes:
            self._display.overlay.step_aside(True)  # the calls would cover the spots
        on_show = "; ".join(filter(None, parts))
        if on_show:
            hint = _HINTS.get(finding.kind, "") if has_images else ""
            return f"Evidence: {on_show}. {lacking or hint}".strip()
        if finding.fovs:
            return lacking or f"Field {fov} has no images to show."
        return lacking or "This finding points to no one place, bit or gene."

    def _open_step(self, finding: Finding, shows_image: bool) -> str:
        """Each of these methods returns what it has put on show, in words."""
        match finding.kind:
            case "mixture":
                self._open(FitsStep).show_bit(finding.bits[0] if finding.bits else None)
                return "the fits"
            case "point-spread function":
                self._open(FitsStep).show_shapes()
                return "the spots' shapes"
            case "abundance" | "prior":
                self._open(DecodeStep).show_against_prior()
                return "the counts against the prior"
            case "error rate" | "unsure calls" | "blanks" | "target":
                self._open(DecodeStep).show_error_rates()
                return "the error rates and the counts"
            case "order" | "codebook" if self._session.experiment is not None:
                self._open(LoadStep).show_table_of_bits()
                return "the table of the bits and their files"
            case "no molecules" if self._session.aligned is not None:
                self._open(DetectStep)
                return "the peaks"
        if shows_image and not finding.genes:
            self._open(LoadStep)
        elif finding.genes or finding.place or finding.fovs or finding.kind == "pieces":
            self._open(GenesStep)
        return ""

    def _open(self, kind: type[Step]) -> Any:
        self._pages.go_to(kind)
        return self._pages.step(kind)

    def _show_image(self, finding: Finding) -> str:
        assert self._session.aligned is not None
        load = self._pages.step(LoadStep)
        self._changed_image = True
        if finding.kind in _OF_EVERY_SPOT:
            return self._show_close_up(self._session.aligned)
        if finding.kind == "tear":
            load.show_halves()
            return "the late rounds in magenta, against the early ones in green"
        # Any round shows the stray spots that meet by chance.
        bits = (int(self._session.aligned.usable.argmax()),) if finding.kind == "chance" else finding.bits
        if not bits:
            load.show_rounds()
            return "the rounds after registration, which are white where they agree"
        first, *others = (self._session.aligned.field.bits[bit] for bit in bits)
        is_one_round = bool(others) and all(bit.round == first.round for bit in others)
        if is_one_round or finding.kind in _OF_ROUNDS:
            load.show_round(bits[0])
            return f"round {first.round} in magenta, against the others in green"
        load.show_bit(bits[0])
        return f"the image of bit {first.name}"

    def _show_close_up(self, aligned: AlignedField) -> str:
        """Around the likely call nearest to the field's middle, in its brightest bit. Without one, the middle."""
        calls = self._session.calls
        centre = np.subtract((aligned.field.planes, *aligned.registration.shape), 1) / 2
        bit = int(aligned.usable.argmax())
        if calls is not None and len(likely := np.flatnonzero(calls.posterior >= LIKELY)):
            call = likely[np.linalg.norm(calls.zyx[likely] - centre, axis=1).argmin()]
            centre = calls.zyx[call]
            bit = int(np.argmax(calls.intensities[call]))
        self._pages.step(LoadStep).show_bit(bit)
        centre = np.rint(centre)
        reach = (0, _CLOSE_UP, _CLOSE_UP)
        self._display.viewport.frame(self._session.placement, centre - reach, centre + reach)
        return f"the image of bit {aligned.field.bits[bit].name}, enlarged"

    def _show_genes(self, finding: Finding) -> str:
        if not finding.genes or self._session.transcripts is None:
            return ""
        codebook = self._session.transcripts.codebook
        overlay = self._display.overlay
        self._genes_before = overlay.showing
        names_a_blank = any(
            is_blank and name in finding.genes for name, is_blank in zip(codebook.names, codebook.is_blank, strict=True)
        )
        overlay.show(hidden=frozenset(codebook.names) - set(finding.genes), blanks=names_a_blank)
        return f"only the calls of {listed(finding.genes)}"

    def _show_place(self, finding: Finding, fov: int) -> str:
        located = self._locate(fov) if finding.place or finding.fovs else None
        if located is None:
            return ""
        placement, shape = located
        if finding.place is not None:
            self._display.outline.around_place(finding.place, shape, placement)
            return f"the circled place in field {self._session.field_label(fov)}"
        if not shape[0]:  # a table of spots has no edges
            return ""
        self._display.outline.around_field(shape, placement)
        return f"field {self._session.field_label(fov)}"

    def _locate(self, fov: int) -> tuple[Placement, tuple[int, ...]] | None:
        """Where a field lies and its shape as (z, y, x), which a result knows without the images."""
        session = self._session
        aligned = session.aligned
        if aligned is not None and aligned.field.fov == fov:
            return session.placement, (aligned.field.planes, *aligned.registration.shape)
        if session.result is None or session.transcripts is None or fov not in session.result.fovs:
            return None
        whole = session.transcripts.placement
        x, y = session.result.origins[fov]
        return replace(whole, translate=(whole.translate[0], y, x)), session.result.tissue.facts[fov].shape
