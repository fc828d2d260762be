"""Decoding one field with a fitted model."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from napari_mfish._backends import layout as at
from napari_mfish._backends.interface import Backend
from napari_mfish._core.arrays import Bools, Floats, Ints
from napari_mfish._core.codebook import Codebook
from napari_mfish._core.exclusion import excluded
from napari_mfish._core.progress import Progress, part
from napari_mfish._core.results import AlignedField, Calls, FieldCorrections, Model, Spots
from napari_mfish._core.settings import Settings
from napari_mfish._decoding.bubbles import unstained_shares
from napari_mfish._decoding.diagnostics import missing_bits
from napari_mfish._decoding.merging import distinct
from napari_mfish._decoding.noise_model import NoiseModel, canonical_order, likelihood, usual_weight
from napari_mfish._decoding.realignment import realign
from napari_mfish._decoding.sample import with_optics
from napari_mfish._decoding.solver import Found, TileSolver, solve_table
from napari_mfish._decoding.staining import restain, staining_change
from napari_mfish._imaging.peaks import PeakRule
from napari_mfish._imaging.spots import find_spots, table_spots
from napari_mfish._imaging.tiles import Window, cover_field, read_tile, seen_at
from napari_mfish._model.paper.channel import Channel
from napari_mfish._model.paper.rules import Rule, decide

_LEAST_POSTERIOR = 0.02  # of a call worth keeping
_SEAM = 0.5  # pixels by which tiles overreach, so that none of their molecules falls between them
_MOST_SURVEYED = 3  # planes
_MOST_SURVEYS = 4
_SETTLED_SHIFT = 0.12  # pixels
_SETTLED_GAIN = 0.1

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

    distortion = model.soft.get("distortion", aligned.registration.distortion)  # a model of version 1 has none
    aligned = with_optics(aligned, noise_model.spot_width, distortion)
    aligned = replace(aligned, illumination=noise_model.illumination)
    solver = _FieldSolver(backend, noise_model, order, codebook.words[order], current, rule, settings)
    windows = cover_field(aligned, backend.tile_side(len(field.bits)))
    surveyed = _surveyed_planes(field.images[0].shape[0])
    share = len(surveyed) / field.images[0].shape[0] if decoder == "soft" else 0.5
    aligned, parts = solver.survey(aligned, [w for w in windows if w.z in surveyed], part(progress, 0, share))
    progress = part(progress, share, 1)
    if decoder == "soft":
        parts += [table for table, _ in solver.solve(aligned, [w for w in windows if w.z not in surveyed], progress)]
        zyx, candidates, probabilities, intensities = (np.concatenate(column) for column in zip(*parts, strict=True))
        table = zyx, candidates, probabilities, intensities
    else:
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
    unstained = tuple(unstained_shares(aligned).tolist())
    warnings = tuple(missing_bits(aligned))
    corrections = FieldCorrections(aligned.registration.rounds, unstained, aligned.faulty_pixels.astype(np.int32))
    return Calls(field.fov, *table, aligned.shifts, warnings, backend.description, corrections)


def _surveyed_planes(planes: int) -> set[int]:
    return set(((np.arange(_MOST_SURVEYED) + 0.5) * planes / _MOST_SURVEYED).astype(int).tolist())


@dataclass(frozen=True, eq=False)
class _FieldSolver:
    backend: Backend
    model: NoiseModel
    order: Ints
    words: Bools  # in that order
    likelihood: at.Likelihood
    rule: PeakRule
    settings: Settings

    def survey(
        self, aligned: AlignedField, windows: list[Window], progress: Progress
    ) -> tuple[AlignedField, list[_Table]]:
        """Decode, mend the registration and the staining from the calls, and repeat until that would change little."""
        allowed = self.settings.corrections
        for attempt in range(_MOST_SURVEYS):
            solved = list(self.solve(aligned, windows, part(progress, 1 - 0.4**attempt, 1 - 0.4 ** (attempt + 1))))
            if attempt == _MOST_SURVEYS - 1:
                break
            found = Found.joined([found for _, found in solved])
            (mended,), moved = realign([aligned], [found], self.model.jitter, allowed, shared=False)
            mended = restain(mended, found, self.words, self.model, allowed, level=True)
            if moved < _SETTLED_SHIFT and staining_change(aligned, mended, found) < _SETTLED_GAIN:
                break
            aligned = mended
        return aligned, [table for table, _ in solved]

    def solve(self, aligned: AlignedField, windows: list[Window], progress: Progress) -> Iterator[tuple[_Table, Found]]:
        """Each window's calls, and its likelier molecules in full."""
        unmixing = self.model.unmixing

        def solve(window: Window) -> tuple[_Table, Found]:
            solver = TileSolver(self.backend, read_tile(self.backend, aligned, window, unmixing), self.rule)
            solver.solve(self.likelihood)
            found = solver.found(_SEAM)
            heights = found.bits[:, at.VALUE] * self.model.gain / (2 * np.pi * found.state[:, [at.WIDTH]] ** 2)
            heights[found.bits[:, at.VARIANCE] > at.BLIND] = 0  # that bit is missing there
            masked = excluded(self.settings.exclusions, aligned.field.fov, found.zyx[:, 1:])
            return _soft_calls(found, self.order, heights), found[(found.chances.sum(axis=1) > 0.5) & ~masked]

        for done, solved in enumerate(self.backend.each(solve, windows), 1):
            progress(done / len(windows), "Decoding")
            yield solved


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
    candidates = np.zeros((len(observed), at.CANDIDATES), np.int32)
    probabilities = np.zeros(candidates.shape)
    seen = seen_at(aligned, spots.zyx[shaped, 1:])
    patterns, pattern_of = np.unique(seen, axis=0, return_inverse=True)
    for index, usable in enumerate(patterns):
        rows = pattern_of == index
        decided = decide(observed[rows], codebook.words, model.prior, channel, decoder, usable=usable)
        candidates[rows], probabilities[rows] = decided
    # A missing bit spends the code's redundancy. With a fallout as well, any two stray spots would make a call.
    lit = codebook.words[candidates[:, 0]]
    guessed = (lit & ~seen).any(axis=1) & (lit & seen & ~observed).any(axis=1)
    kept = (candidates[:, 0] >= 0) & ~guessed
    return spots.zyx[shaped][kept], candidates[kept], probabilities[kept].astype(np.float32), intensities[kept]
