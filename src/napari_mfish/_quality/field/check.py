"""The checks of one field, in order. Each uses evidence that the posterior did not."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from napari_mfish._core.arrays import Floats
from napari_mfish._core.findings import Finding
from napari_mfish._core.results import Calls
from napari_mfish._decoding.call_table import CallTable
from napari_mfish._decoding.calling import FieldDecoder, Survey
from napari_mfish._quality import limits
from napari_mfish._quality.field.autofluorescence import check_autofluorescence
from napari_mfish._quality.field.chance import check_chance
from napari_mfish._quality.field.dropout import check_dropout, check_scatter
from napari_mfish._quality.field.evidence import Evidence, Outcome
from napari_mfish._quality.field.leftovers import check_foreign, check_pieces
from napari_mfish._quality.field.missing import missing_bits
from napari_mfish._quality.field.patches import check_dark_patch, check_torn_patch
from napari_mfish._quality.field.repeats import check_repeats
from napari_mfish._quality.field.strain import check_strain

_OF_IMAGES = (
    check_torn_patch,
    check_dark_patch,
    check_strain,
    check_autofluorescence,
    check_repeats,
    check_pieces,
    check_scatter,
)
_OF_DARK_BITS = ("drop-out", "patch")  # kinds of finding
_SAME_CALL = 2.0  # spot widths between two decoders' calls of one molecule
_TELLING_BITS = 8
_TELLING_SCALE = 1e6  # so that intensities in any unit lie further apart than that


def checked_calls(decoder: FieldDecoder, survey: Survey, calls: CallTable) -> Calls:
    """The report of these `calls`, with the checks' figures and findings, and their doubt of each call."""
    aligned = survey.aligned
    evidence = Evidence(aligned, decoder.codebook, survey.calls, decoder.brightness(survey.calls), survey.peaks)
    known = list(aligned.findings)
    outcomes = []  # those that name a cause come first
    if not evidence.is_table:
        known += missing_bits(evidence, decoder)
        outcomes += [check(evidence) for check in _OF_IMAGES]
    outcomes += [check_dropout(evidence), check_foreign(evidence), check_chance(evidence, decoder)]
    findings = _weighed(known, outcomes, decoder.model.findings, len(aligned.field.bits))

    doubt = 1 - np.prod([1 - each.doubt for each in outcomes if each.doubt is not None], axis=0)
    if calls is not survey.calls:
        doubt = _doubt_of_other_decoder(evidence, doubt, calls)
    report = decoder.report(calls, aligned)
    checks = tuple(each.check for each in outcomes)
    return replace(report, findings=findings, checks=checks, doubt=doubt.astype(np.float32))


def _weighed(
    known: list[Finding], outcomes: list[Outcome], of_model: Sequence[Finding], bit_count: int
) -> tuple[Finding, ...]:
    """The `known` findings and those of the `outcomes`. A bit that is known to be faulty is not blamed again."""
    faulty = {bit for each in (*of_model, *known) if each.grade != "pass" for bit in each.bits}
    new = [each.finding for each in outcomes if each.finding]
    findings = known + [each for each in new if not (each.kind in _OF_DARK_BITS and faulty >= set(each.bits))]
    dead = {bit for each in (*of_model, *findings) if each.kind == "dead bit" for bit in each.bits}
    if len(dead) >= limits.FAILING_BITS * bit_count:
        text = f"With {len(dead)} of the {bit_count} bits dead, words cannot be told apart. Image those rounds again."
        findings.append(Finding("dead bit", "fail", text, bits=tuple(sorted(dead))))
    return tuple(findings)


def _doubt_of_other_decoder(evidence: Evidence, soft_doubt: Floats, calls: CallTable) -> Floats:
    """Each is as doubtful as `soft`'s call of its word there. Without one, or as the second of one, it is wrong."""
    soft = evidence.calls
    reach = _SAME_CALL * evidence.aligned.spot_width

    def places(table: CallTable) -> Floats:
        apart_by_word = 2 * reach * table.word
        if evidence.is_table:  # its spots may all lie at 0, so their intensities tell them apart
            return np.column_stack([table.zyx, table.intensities[:, :_TELLING_BITS] * _TELLING_SCALE, apart_by_word])
        depth_scale = reach / 2 / evidence.aligned.field.planes  # depth only chooses among calls at one place
        return np.column_stack([table.zyx * [depth_scale, 1, 1], apart_by_word])

    _, nearest = KDTree(places(soft)).query(places(calls), distance_upper_bound=reach)
    doubt: Floats = np.append(np.maximum(soft_doubt, 1 - soft.posterior), 1.0)[nearest]
    if not evidence.is_table:  # whose rows may be alike
        surest_first = np.argsort(-calls.posterior, kind="stable")
        _, firsts = np.unique(nearest[surest_first], return_index=True)
        doubt[np.delete(surest_first, firsts)] = 1
    return doubt
