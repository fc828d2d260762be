"""Calls that are chance meetings of unrelated spots, counted without trusting the posterior.

A part of the field is decoded again with each round displaced by several spot widths. No molecule is left whole, so
every call there is false, and shows what a false call looks like: for each that is doubtful, so many are accepted. The
doubtful calls of the real images are nearly all false too, and give the scale:

    false calls at a posterior p = displaced calls at p  x  real doubtful calls / displaced doubtful calls

Displacing also frees the bright bits of true molecules, so the scale is taken for dim and bright calls apart.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from napari_mfish._core.arrays import Bools, Floats, Ints
from napari_mfish._core.findings import Check, Finding
from napari_mfish._decoding.call_table import CallTable
from napari_mfish._decoding.calling import FieldDecoder
from napari_mfish._imaging.tile_stacks import stack_windows
from napari_mfish._model import constants
from napari_mfish._quality import limits
from napari_mfish._quality.field.evidence import Evidence, Outcome, grade_of
from napari_mfish._quality.sampling import allowed_share

_DOUBTFUL = 0.3  # posterior
_POSTERIOR_EDGES = (_DOUBTFUL, constants.LIKELY, 0.7, 0.9, 0.97, 0.995)  # of the classes within which calls are alike
_BRIGHTNESS_CLASSES = 3
_WINDOWS_ALONG_SIDE = 4  # so that one costs a sixteenth of a decoding
_WINDOW_SIDES = (128, 256)  # pixels: enough calls to count, and no more than are needed
_MOST_WINDOWS = 6
_CLEARLY_HEALTHY = 0.6  # of the limit; below it, another window would not change the verdict
_MOST_ROWS = 5000  # of a table of spots


class _Part(NamedTuple):
    """Of the field."""

    holds: Bools  # (calls,) the real calls in it
    displaced: CallTable


def check_chance(evidence: Evidence, decoder: FieldDecoder) -> Outcome:
    expected = evidence.mean(1 - evidence.calls.posterior)
    healthy = limits.CHANCE_FACTOR * expected + limits.CHANCE_MARGIN
    doubt: Floats = np.zeros(len(evidence.calls))
    limit = healthy
    parts = []
    for part in _parts(evidence, decoder):
        parts.append(part)
        inside = np.any([each.holds for each in parts], axis=0)
        displaced = CallTable.joined([each.displaced for each in parts])
        doubt = _doubt(evidence, inside, displaced, decoder.brightness(displaced))
        limit = float(allowed_share(healthy, (inside & evidence.is_likely).sum(), limits.CHANCE_STANDARD_ERRORS))
        if evidence.mean(doubt) < _CLEARLY_HEALTHY * healthy:
            break
    share = evidence.mean(doubt)
    check = Check("chance", share, limit)
    if share <= limit:
        return Outcome(check, None, doubt)
    text = (
        f"With the rounds displaced on purpose, calls still arise. By their number, about {share:.0%} of the real "
        f"calls are chance meetings of unrelated spots, where the posteriors expect {expected:.0%} to be wrong. Stray "
        "probes, precipitate, a lumpy background, camera stripes or rounds out of register do this. Look at single "
        "bits, mask what is not tissue, and wash more strictly; or set a target error rate, which allows for it."
    )
    unsure = evidence.is_likely & (doubt >= share)
    return Outcome(
        check, Finding("chance", grade_of(share), text, place=evidence.densest(evidence.calls.zyx[unsure, 1:])), doubt
    )


def _parts(evidence: Evidence, decoder: FieldDecoder) -> Iterator[_Part]:
    """Those with the most calls first. Each is decoded only when it is asked for."""
    aligned = evidence.aligned
    if not evidence.is_likely.any() or len(set(evidence.rounds)) == 1:
        return
    if evidence.is_table:
        spots = evidence.peaks[:: len(evidence.peaks) // _MOST_ROWS + 1]
        share = len(spots) / len(aligned.field.table.zyx) if aligned.field.table else 1.0
        yield _Part(
            np.arange(len(evidence.calls)) < share * len(evidence.calls), decoder.displaced_spots(aligned, spots)
        )
        return
    height, width = aligned.registration.shape
    side = int(np.clip(np.sqrt(height * width) / _WINDOWS_ALONG_SIDE, *_WINDOW_SIDES))
    windows = stack_windows(aligned, side)
    yx = evidence.calls.zyx[:, 1:]
    sample = yx[:: len(yx) // _MOST_ROWS + 1]
    for window in sorted(windows, key=lambda window: -window.holds(sample).sum())[:_MOST_WINDOWS]:
        yield _Part(window.holds(yx), decoder.displaced_calls(aligned, window))


def _doubt(evidence: Evidence, inside: Bools, displaced: CallTable, displaced_brightness: Floats) -> Floats:
    """The equation is at the top of this module. The displaced calls are of the part that holds the calls `inside`."""
    calls = evidence.calls
    if not len(displaced):
        return np.zeros(len(calls))
    edges = np.quantile(displaced_brightness, np.arange(1, _BRIGHTNESS_CLASSES) / _BRIGHTNESS_CLASSES)
    real_classes = _classes(calls, evidence.brightness, edges)
    shape = (_BRIGHTNESS_CLASSES, len(_POSTERIOR_EDGES) + 1)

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
    by_posterior = np.digitize(calls.posterior, _POSTERIOR_EDGES)
    return np.digitize(brightness, brightness_edges) * (len(_POSTERIOR_EDGES) + 1) + by_posterior
