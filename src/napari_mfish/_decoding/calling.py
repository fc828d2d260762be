"""Decoding one field with a fitted model."""

from dataclasses import replace

import numpy as np

from napari_mfish._backends import layout as at
from napari_mfish._backends.interface import Backend
from napari_mfish._coding.channel import Channel
from napari_mfish._coding.rules import Rule, decide
from napari_mfish._core.arrays import Floats, Ints
from napari_mfish._core.codebook import Codebook
from napari_mfish._core.exclusion import excluded
from napari_mfish._core.progress import Progress, part
from napari_mfish._core.results import AlignedField, Calls, Model, Spots
from napari_mfish._core.settings import Settings
from napari_mfish._decoding.merging import distinct
from napari_mfish._decoding.noise_model import NoiseModel, canonical_order, likelihood, usual_weight
from napari_mfish._decoding.optics import realign
from napari_mfish._decoding.sample import FieldSample
from napari_mfish._decoding.solver import Found, TileSolver, solve_table
from napari_mfish._imaging.peaks import PeakRule
from napari_mfish._imaging.spots import find_spots, table_spots
from napari_mfish._imaging.tiles import Window, cover_field, read_tile

_LEAST_POSTERIOR = 0.02  # of a call worth keeping
_SEAM = 0.5  # pixels by which tiles overreach, so that none of their molecules falls between them
_DRIFT_PEAKS, _DRIFT_WINDOWS = 600, 4
_SETTLED_SHIFT = 0.3

# Positions, candidates, their probabilities, and intensities.
_Table = tuple[Floats, Ints, Floats, Floats]


def call_field(
    backend: Backend, aligned: AlignedField, model: Model, codebook: Codebook, settings: Settings, progress: Progress
) -> Calls:
    field, noise_model, decoder = aligned.field, NoiseModel.from_arrays(model.soft), settings.decoding.decoder
    order = canonical_order(codebook.words)
    current = likelihood(backend, noise_model, field.bits, codebook.words[order], model.prior[order])
    rule = PeakRule(settings.detection.threshold, usual_weight(codebook.words))

    if field.table is not None:
        spots = table_spots(field.table, field.fov, settings)
        if decoder == "soft":
            found = solve_table(backend, spots, noise_model, current)
            table = _soft_calls(found, order, spots.intensities)
        else:
            table = _hard_calls(spots, aligned, model, codebook, decoder)
        return Calls(field.fov, *table, aligned.shifts, (), backend.description)

    progress(0.0, "Correcting drift")
    aligned = replace(aligned, spot_width=noise_model.spot_width, magnification=noise_model.magnification)
    aligned = _without_drift(FieldSample(backend, aligned, settings, rule), noise_model, current)
    progress = part(progress, 0.1, 1.0)
    if decoder == "soft":
        table = _solve_field(backend, aligned, noise_model, order, current, rule, progress)
    else:
        windows = cover_field(aligned, backend.tile_side(len(field.bits)))
        spots = find_spots(backend, aligned, windows, rule, settings, progress, noise_model.unmixing)
        table = _hard_calls(spots, aligned, model, codebook, decoder)

    zyx, candidates, probabilities, intensities = table
    word = candidates[:, 0]
    height = (intensities / noise_model.gain * codebook.words[word]).sum(axis=1)
    chosen = distinct(zyx, word, probabilities[:, 0], height, codebook.words, aligned.spot_width, field.z_microns)
    rows, columns = aligned.extents[0]
    whole = Window(0, rows.start, rows.stop, columns.start, columns.stop)
    chosen = chosen[whole.holds(zyx[chosen, 1:]) & ~excluded(settings.exclusions, field.fov, zyx[chosen, 1:])]
    chosen = chosen[np.lexsort(zyx[chosen].T[::-1])]
    table = zyx[chosen], candidates[chosen], probabilities[chosen], intensities[chosen]
    return Calls(field.fov, *table, aligned.shifts, (), backend.description)


def _without_drift(sample: FieldSample, model: NoiseModel, current: at.Likelihood) -> AlignedField:
    """Mend what the beads left, from a few of the field's molecules."""
    aligned = sample.aligned
    if aligned.reference == "none":
        return aligned
    sample.choose(_DRIFT_PEAKS, _DRIFT_WINDOWS, model.unmixing)
    for _ in range(3):
        (aligned,), moved = realign([aligned], [sample.look(current, 2)], model.jitter, magnify=False)
        if moved < _SETTLED_SHIFT:
            break
        sample.reread(aligned, model.unmixing)
    return aligned


def _solve_field(
    backend: Backend,
    aligned: AlignedField,
    model: NoiseModel,
    order: Ints,
    current: at.Likelihood,
    rule: PeakRule,
    progress: Progress,
) -> _Table:
    unmixing = model.unmixing

    def solve(window: Window) -> _Table:
        solver = TileSolver(backend, read_tile(backend, aligned, window, unmixing), rule)
        solver.solve(current)
        found = solver.found(_SEAM)
        heights = found.bits[:, at.VALUE] * model.gain / (2 * np.pi * found.state[:, [at.WIDTH]] ** 2)
        heights[found.bits[:, at.VARIANCE] > at.BLIND] = 0  # outside that bit's image
        return _soft_calls(found, order, heights)

    windows, parts = cover_field(aligned, backend.tile_side(len(model.gain))), []
    for table in backend.each(solve, windows):
        parts.append(table)
        progress(len(parts) / len(windows), "Decoding")
    zyx, candidates, probabilities, intensities = (np.concatenate(column) for column in zip(*parts, strict=True))
    return zyx, candidates, probabilities, intensities


def _soft_calls(found: Found, order: Ints, intensities: Floats) -> _Table:
    kept = found.chances[:, 0] >= _LEAST_POSTERIOR
    rows = np.append(order, -1)[found.words[kept]]
    return found.zyx[kept], rows, found.chances[kept].clip(0, 1), intensities[kept].astype(np.float32)


def _hard_calls(spots: Spots, aligned: AlignedField, model: Model, codebook: Codebook, decoder: Rule) -> _Table:
    """The paper's decoders. Isolation and density only choose the spots that are fitted."""
    shaped = np.ones(len(spots.zyx), bool)
    for name in {"symmetry", "correlation"} & set(spots.filters):
        shaped &= spots.filters[name].passed
    mixture, intensities = model.mixture, spots.intensities[shaped]
    observed = np.arcsinh(intensities / mixture.scale) > mixture.thresholds
    channel = Channel(mixture.false_alarm, mixture.fallout)
    candidates, probabilities = decide(observed, codebook.words, model.prior, channel, decoder, usable=aligned.usable)
    kept = candidates[:, 0] >= 0
    return spots.zyx[shaped][kept], candidates[kept], probabilities[kept].astype(np.float32), intensities[kept]
