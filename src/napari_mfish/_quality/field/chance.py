"""Calls that are chance meetings of unrelated spots, counted without trusting the posterior.

A part of the field is decoded again with each round displaced by several spot widths. No molecule is left whole, so
every call there is false, and shows what a false call looks like: for each that is doubtful, so many are accepted. The
doubtful calls of the real images are nearly all false too, and give the scale:

    false calls at a posterior p = displaced calls at p  x  real doubtful calls / displaced doubtful calls

Displacing also frees the bright bits of true molecules, so the scale is taken for dim and bright calls apart.
Where this count is high, a second is made without the light of the sure calls. It needs no scale, and it is the better
one where junk far outnumbers the molecules' own stray bits. Each misses some false calls, so the larger stands.
"""

from typing import NamedTuple

import numpy as np

from napari_mfish._core.arrays import Bools, Floats, Ints
from napari_mfish._core.findings import Check, Finding
from napari_mfish._decoding.call_table import CallTable
from napari_mfish._decoding.calling import FieldDecoder
from napari_mfish._imaging.tile_stacks import stack_windows
from napari_mfish._imaging.tiles import Window
from napari_mfish._model import constants
from napari_mfish._quality import limits
from napari_mfish._quality.field.evidence import Evidence, Outcome, grade_of
from napari_mfish._quality.sampling import allowed_share

_DOUBTFUL = 0.3  # posterior
_POSTERIOR_EDGES = (_DOUBTFUL, constants.LIKELY, 0.7, 0.9, 0.97, 0.995)  # of the classes within which calls are alike
_POSTERIOR_CLASSES = len(_POSTERIOR_EDGES) + 1
_BRIGHTNESS_CLASSES = 3
_WINDOWS_ALONG_SIDE = 4  # so that one costs a sixteenth of a decoding
_WINDOW_SIDES = (128, 256)  # pixels: enough calls to count, and no more than are needed
_MOST_WINDOWS = 4
_FEWEST_CALLS = 400  # in the first window, for it alone to clear a field
_SUSPECT = 0.018  # below the limit of the share; further below, more counting would not change the verdict
_MOST_ROWS = 5000  # of a table of spots, and of the calls by which the windows are ranked


class _Count(NamedTuple):
    doubt: Floats  # (calls,)
    inside: Bools  # (calls,) those in the part of the field that was decoded again


def check_chance(evidence: Evidence, decoder: FieldDecoder) -> Outcome:
    expected = evidence.mean(1 - evidence.calls.posterior)
    healthy = limits.CHANCE_FACTOR * expected + limits.CHANCE_MARGIN
    if not evidence.is_likely.any() or len(set(evidence.rounds)) == 1:
        doubt, inside = _Count(np.zeros(len(evidence.calls)), evidence.is_likely)
    elif evidence.is_table:
        doubt, inside = _count_in_table(evidence, decoder)
    else:
        doubt, inside = _count_in_images(evidence, decoder, healthy - _SUSPECT)
    share = evidence.mean(doubt)
    limit = float(allowed_share(healthy, (inside & evidence.is_likely).sum(), limits.CHANCE_STANDARD_ERRORS))
    check = Check("chance", share, limit)
    if share <= limit:
        return Outcome(check, None, doubt)
    text = (
        f"About {share:.0%} of the calls are chance meetings of unrelated spots, where the posteriors expect "
        f"{expected:.0%} to be wrong: that many arise even with the rounds displaced on purpose. Stray probes, "
        "precipitate, a lumpy background, camera stripes or rounds out of register do this. Look at single bits, mask "
        "what is not tissue, and wash more strictly; or set a target error rate, which allows for these calls."
    )
    unsure = evidence.is_likely & (doubt >= share)
    return Outcome(
        check, Finding("chance", grade_of(share), text, place=evidence.densest(evidence.calls.zyx[unsure, 1:])), doubt
    )


def _count_in_table(evidence: Evidence, decoder: FieldDecoder) -> _Count:
    table = evidence.aligned.field.table
    assert table is not None
    spots = evidence.peaks[:: len(evidence.peaks) // _MOST_ROWS + 1]
    inside = np.arange(len(evidence.calls)) % round(len(table.zyx) / len(spots)) == 0  # as many as those spots give
    displaced = decoder.displaced_spots(evidence.aligned, spots)
    return _Count(_scaled_doubt(evidence, inside, displaced, decoder.brightness(displaced)), inside)


def _count_in_images(evidence: Evidence, decoder: FieldDecoder, suspect: float) -> _Count:
    """In one window after another, for as long as the share of false calls stays `suspect`."""
    aligned = evidence.aligned
    calls = evidence.calls
    windows = _doubtful_windows(evidence)
    inside = np.zeros(len(calls), bool)
    parts = []
    for window in windows:
        inside |= window.holds(calls.zyx[:, 1:])
        parts.append(decoder.displaced_calls(aligned, window))
        displaced = CallTable.joined(parts)
        doubt = _scaled_doubt(evidence, inside, displaced, decoder.brightness(displaced))
        is_enough = len(parts) > 1 or len(windows) == 1 or (inside & evidence.is_likely).sum() >= _FEWEST_CALLS
        if is_enough and evidence.mean(doubt) < suspect:
            return _Count(doubt, inside)

    leftover = CallTable.joined([decoder.displaced_calls(aligned, window, without_sure=True) for window in windows])
    classes = _posterior_classes(calls)
    false = np.bincount(_posterior_classes(leftover), minlength=_POSTERIOR_CLASSES)
    shares = false / np.bincount(classes[inside], minlength=_POSTERIOR_CLASSES).clip(1)
    return _Count(max(doubt, shares.clip(0, 1)[classes], key=evidence.mean), inside)


def _doubtful_windows(evidence: Evidence) -> list[Window]:
    """Those with the most doubtful calls come first, since the junk is there."""
    height, width = evidence.aligned.registration.shape
    side = int(np.clip(np.sqrt(height * width) / _WINDOWS_ALONG_SIDE, *_WINDOW_SIDES))
    sample = evidence.calls[np.arange(0, len(evidence.calls), len(evidence.calls) // _MOST_ROWS + 1)]
    windows = stack_windows(evidence.aligned, side)
    return sorted(windows, key=lambda each: -(1 - sample.posterior) @ each.holds(sample.zyx[:, 1:]))[:_MOST_WINDOWS]


def _scaled_doubt(evidence: Evidence, inside: Bools, displaced: CallTable, displaced_brightness: Floats) -> Floats:
    """The equation is at the top of this module. The displaced calls are of the part that holds the calls `inside`."""
    calls = evidence.calls
    if not len(displaced):
        return np.zeros(len(calls))
    edges = np.quantile(displaced_brightness, np.arange(1, _BRIGHTNESS_CLASSES) / _BRIGHTNESS_CLASSES)
    real_classes = _classes(calls, evidence.brightness, edges)
    shape = (_BRIGHTNESS_CLASSES, _POSTERIOR_CLASSES)

    def counts(classes: Ints, weights: Floats | None = None) -> Floats:
        return np.bincount(classes, weights, shape[0] * shape[1]).reshape(shape).astype(float)

    by_chance = counts(_classes(displaced, displaced_brightness, edges))
    false_doubtful = counts(real_classes, 1 - calls.posterior)[:, 0]
    false_doubtful_inside = counts(real_classes, (1 - calls.posterior) * inside)[:, 0]
    # Displacing only adds to the chance meetings, so the part holds no more false calls than displaced ones.
    # One over a Poisson count reads high, and one over the count plus one does not.
    scale = false_doubtful / np.maximum(by_chance[:, 0] + 1, false_doubtful_inside)
    false = (by_chance * scale[:, None]).sum(axis=0)
    shares = false / counts(real_classes).sum(axis=0).clip(1)
    doubt: Floats = shares.clip(0, 1)[real_classes % shape[1]]
    return doubt


def _classes(calls: CallTable, brightness: Floats, brightness_edges: Floats) -> Ints:
    return np.digitize(brightness, brightness_edges) * _POSTERIOR_CLASSES + _posterior_classes(calls)


def _posterior_classes(calls: CallTable) -> Ints:
    return np.digitize(calls.posterior, _POSTERIOR_EDGES)
