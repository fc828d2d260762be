"""What the checks, registration and the corrections found in the field on show."""

from dataclasses import replace

import numpy as np

from napari_mfish._core.experiment import Bit
from napari_mfish._core.findings import Finding, Verdict, worst_first
from napari_mfish._core.results import AlignedField, FieldCorrections, Model
from napari_mfish._gui.session import Session, Stage
from napari_mfish._gui.widgets.verdict import Standing
from napari_mfish._io.messages import listed
from napari_mfish._io.wording import counted
from napari_mfish._quality.verdict import Decoded, for_decoder, judge

_REFERENCES = {"beads": "on the beads", "stain": "on a stain", "spots": "on the spots"}


def standing_of(session: Session) -> Standing:
    """The verdict of the calls on show, if they are up to date. Until then, what the earlier stages have found."""
    if not session.is_current(Stage.DECODE):
        found = _found_so_far(session)
        if session.is_stale(Stage.DECODE):
            return Standing(None, "The calls are out of date.", found)
        return Standing(None, "The field is not decoded yet.", found) if found else Standing()
    if session.result is not None:
        return Standing.of_result(session.result)
    calls = session.calls
    assert calls and session.codebook and session.model and session.transcripts
    fields = {calls.fov: Verdict(calls.findings, calls.checks)}
    curve = session.transcripts.curve
    verdict = judge(Decoded(session.codebook, session.model, session.settings, session.q, curve, fields))
    return Standing(verdict.grade, f"Field {session.field_label(calls.fov)} at q {session.q:g}", verdict.findings)


def _found_so_far(session: Session) -> tuple[Finding, ...]:
    found: list[Finding] = []
    if session.model is not None and session.is_current(Stage.FIT):
        found += [for_decoder(finding, session.settings) for finding in session.model.findings]
    if session.aligned is not None and session.is_current(Stage.ALIGN):
        found += [replace(finding, fovs=(session.fov,)) for finding in session.aligned.findings]
    return worst_first(found)


def shift_text(aligned: AlignedField, bit: int) -> str:
    """(y, x) in pixels, for a table."""
    y, x = aligned.shifts[bit].round(1) + 0.0  # adding zero drops the sign of -0.0
    return f"{y:+.1f}, {x:+.1f}"


def registration_found(aligned: AlignedField | None) -> str:
    if aligned is None:
        return "Not registered yet."
    if aligned.reference not in _REFERENCES:
        return "The rounds are used as they are, without registration."
    largest = np.linalg.norm(aligned.shifts, axis=1).max()
    return f"Registered {_REFERENCES[aligned.reference]}; largest shift {largest:.1f} px."


def corrections_found(session: Session) -> str:
    """Nothing is said of a result that is out of date, nor of a table of spots."""
    aligned = session.aligned
    allowed = session.settings.corrections
    if aligned is None or not aligned.field.images or not session.is_current(Stage.ALIGN):
        return ""
    sentences = [_faulty_pixels(aligned) if allowed.faulty_pixels else "Faulty pixels were not looked for."]
    corrections = _decoded_corrections(session)
    if corrections is not None and session.model is not None:
        bits = aligned.field.bits
        sentences.append(_carry_over(session.model) if allowed.carry_over else "Carry-over was not looked for.")
        if not any(finding.bit_order for finding in session.model.findings):  # exchanged rounds pass for unstained
            sentences.append(_bubbles(corrections, bits) if allowed.bubbles else "Bubbles were not looked for.")
    return " ".join(sentences)


def _decoded_corrections(session: Session) -> FieldCorrections | None:
    if not session.is_current(Stage.DECODE):
        return None
    corrections = session.calls.corrections if session.calls else None
    if session.result is not None:
        corrections = session.result.tissue.corrections.get(session.fov)
    return corrections if corrections and corrections.unstained else None  # a result of version 1 has no record


def _faulty_pixels(aligned: AlignedField) -> str:
    count = len(aligned.faulty_pixels)
    return f"Repaired {counted(count, 'faulty pixel')}." if count else "No faulty pixel was found."


def _carry_over(model: Model) -> str:
    shares = model.soft["carry_over"].sum(axis=1)
    shares = shares[shares > 0]
    if not len(shares):
        return "No carry-over was found."
    return f"Subtracted a carry-over of about {np.median(shares):.0%} from {counted(len(shares), 'bit')}."


def _bubbles(corrections: FieldCorrections, bits: tuple[Bit, ...]) -> str:
    rounds = sorted({bit.round for bit, share in zip(bits, corrections.unstained, strict=True) if share})
    if not rounds:
        return "No bubble was found."
    noun = "rounds" if len(rounds) > 1 else "round"
    return f"Bubbles left up to {max(corrections.unstained):.1%} of the field unstained in {noun} {listed(rounds)}."
