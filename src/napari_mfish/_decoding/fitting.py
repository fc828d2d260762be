"""Fitting the model that an experiment's fields share: decode a sample, learn from the calls, and repeat."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from napari_mfish._backends import layout as at
from napari_mfish._backends.interface import Backend
from napari_mfish._core.arrays import Bools, Floats
from napari_mfish._core.codebook import Codebook
from napari_mfish._core.progress import Progress
from napari_mfish._core.results import AlignedField, Model, Spots
from napari_mfish._core.settings import CorrectionSettings, Settings
from napari_mfish._decoding.diagnostics import diagnose
from napari_mfish._decoding.leaks import learn_leaks
from napari_mfish._decoding.learning import clutter_rate, crowding, learn, starting_gain
from napari_mfish._decoding.noise_model import NoiseModel, canonical_order, likelihood, usual_weight
from napari_mfish._decoding.realignment import realign
from napari_mfish._decoding.sample import SAMPLE_SIDE, FieldSample, with_optics
from napari_mfish._decoding.solver import Found, solve_table
from napari_mfish._decoding.staining import learn_illumination, restain, staining_change
from napari_mfish._imaging.peaks import PeakRule
from napari_mfish._imaging.spots import join_spots, table_spots
from napari_mfish._model.paper.mixture import fit_mixture
from napari_mfish._model.prior import estimated_prior

_PEAKS_WANTED = 4000  # from one field; from n fields, the root of n times as many
_MOST_VALUES = 32 * 16 * SAMPLE_SIDE**2  # pixels times bits, which bounds the memory
_MOST_READINGS = 6
_SETTLED_SHIFT = 0.15  # pixels
_SETTLED_LEAK = 0.03
_SETTLED_GAIN = 0.12
_LEARNING_STEPS = 3
_TABLE_STEPS = 8
_MOST_TABLE_ROWS = 20_000


def fit(
    backend: Backend,
    fields: Sequence[AlignedField],
    codebook: Codebook,
    prior: Floats | None,
    settings: Settings,
    progress: Progress,
) -> Model:
    """With no `prior`, one is estimated."""
    order = canonical_order(codebook.words)
    words = codebook.words[order]
    fitter = _Fitter(backend, fields, words, None if prior is None else prior[order])
    if fields[0].field.table is None:
        spots, found = fitter.fit_images(settings, progress)
        area = 2 * np.pi * fitter.model.spot_width**2
    else:
        spots, found = fitter.fit_tables(settings, progress)
        area = 1.0
    progress(0.95, "Fitting the mixtures")
    model, kept = fitter.model, spots.kept
    if kept.sum() < 0.1 * len(kept):  # the filters leave too few to speak for the rest
        kept = np.ones(len(kept), bool)
    on_share = (fitter.prior[:, None] * words).sum(axis=0)
    mixture = fit_mixture(spots.intensities[kept], spots.noise, model.gain / area, on_share)
    usable = np.mean([field.usable for field in fields], axis=0) > 0.5
    warnings = diagnose(fields[0].field.bits, usable, words, codebook.is_blank[order], model, mixture, spots, found)
    return Model(mixture, fitter.prior[np.argsort(order)], model.arrays(), tuple(warnings))


def _shared_distortion(fields: Sequence[AlignedField]) -> Floats:
    """The optics are the same in every field, and those with more landmarks know them better."""
    landmarks = [1 + sum(each.landmarks for each in field.registration.rounds) for field in fields]
    mean: Floats = np.average([field.registration.distortion for field in fields], axis=0, weights=landmarks)
    return mean


class _Fitter:
    model: NoiseModel

    def __init__(self, backend: Backend, fields: Sequence[AlignedField], words: Bools, prior: Floats | None) -> None:
        self._backend, self._fields, self._estimating = backend, fields, prior is None
        self._words, self._weight = words, usual_weight(words)
        self.prior = np.full(len(words), 1 / len(words)) if prior is None else prior

    def fit_images(self, settings: Settings, progress: Progress) -> tuple[Spots, Found]:
        width = settings.detection.spot_width or float(np.median([field.spot_width for field in self._fields]))
        rule = PeakRule(settings.detection.threshold, self._weight)
        bits, count = self._fields[0].field.bits, len(self._fields)
        distortion = _shared_distortion(self._fields)
        fields = [with_optics(field, width, distortion) for field in self._fields]
        samples = [FieldSample(self._backend, field, settings, rule) for field in fields]
        most_windows, spots = max(_MOST_VALUES // (len(bits) * SAMPLE_SIDE**2 * count), 1), []
        for index, sample in enumerate(samples):
            progress(0.1 * index / count, "Finding peaks")
            sample.choose(int(_PEAKS_WANTED / np.sqrt(count)), most_windows, None)
            spots.append(sample.spots())
        heights = starting_gain(join_spots(spots), self._weight)
        glow = np.median([field.noise.relief + 0.1 * np.sqrt(field.noise.variance) for field in self._fields], axis=0)
        self.model = replace(NoiseModel.starting(heights * 2 * np.pi * width**2, glow, width), distortion=distortion)

        def step(times: int) -> list[Found]:
            current = self._likelihood()
            return [sample.look(current, times) for sample in samples]

        is_settled = False
        for reading in range(_MOST_READINGS):
            progress(0.1 + 0.5 * (1 - 0.5**reading), "Correcting the optics and the staining")
            corrected, is_settled = self._correct(fields, step(1 if is_settled else 2), settings.corrections)
            if is_settled and reading:
                break
            if is_settled:  # the starting model is too loose to see a bubble, so the fitted one gets its turn
                continue
            fields = corrected
            for sample, field in zip(samples, fields, strict=True):
                sample.reread(field, self.model.unmixing)
            spots = [sample.spots() for sample in samples]  # before a look refines their background, as `map` sees them
        for index in range(_LEARNING_STEPS):
            progress(0.6 + 0.35 * index / _LEARNING_STEPS, "Fitting the noise model")
            founds = step(1)
            self._learn(Found.joined(founds), crowding(founds))
        return join_spots(spots), Found.joined(founds)

    def fit_tables(self, settings: Settings, progress: Progress) -> tuple[Spots, Found]:
        tables = [(aligned.field.table, aligned.field.fov) for aligned in self._fields]
        spots = join_spots([table_spots(table, fov, settings) for table, fov in tables if table is not None])
        rows = slice(None, None, -(-len(spots.zyx) // _MOST_TABLE_ROWS) or 1)
        sample = replace(spots, zyx=spots.zyx[rows], intensities=spots.intensities[rows])
        gain = starting_gain(spots, self._weight)
        self.model = replace(NoiseModel.starting(gain, gain, 1.0), density=1.0)
        for index in range(_TABLE_STEPS):
            progress(0.95 * index / _TABLE_STEPS, "Fitting the noise model")
            current = self._likelihood()
            found = solve_table(self._backend, sample, self.model, current)
            exists = found.state[:, at.EXISTS].astype(float)
            self._learn(found, float((exists.sum() + 1) / ((1 - exists).sum() + 1)))
        return spots, found

    def _correct(
        self, fields: list[AlignedField], founds: list[Found], allowed: CorrectionSettings
    ) -> tuple[list[AlignedField], bool]:
        """Learn the model, and how to read the fields. Also says whether reading them again would change little."""
        before = self.model
        aligned, moved = realign(fields, founds, before.jitter, allowed, shared=True)
        aligned = [
            restain(field, found, self._words, before, allowed, level=False)
            for field, found in zip(aligned, founds, strict=True)
        ]
        illumination = before.illumination
        if allowed.illumination and fields[0].field.illumination is None:
            illumination = learn_illumination(fields, founds, before)
            aligned = [replace(field, illumination=illumination) for field in aligned]
        evened = max(staining_change(*each) for each in zip(fields, aligned, founds, strict=True))
        found = Found.joined(founds)
        self.model, unmixed = learn_leaks(before, found, self._words, fields[0].field.bits, allowed)
        self._learn(found, crowding(founds))
        self.model = replace(self.model, distortion=aligned[0].registration.distortion, illumination=illumination)
        return aligned, moved < _SETTLED_SHIFT and unmixed < _SETTLED_LEAK and evened < _SETTLED_GAIN

    def _likelihood(self) -> at.Likelihood:
        return likelihood(self._backend, self.model, self._fields[0].field.bits, self._words, self.prior)

    def _learn(self, found: Found, density: float) -> None:
        self.model = replace(learn(self.model, found, self._words), density=density, clutter=clutter_rate(found))
        if self._estimating:
            named = found.words >= 0
            counts = np.bincount(found.words[named], found.chances[named], len(self.prior))
            self.prior = estimated_prior(counts.astype(float))
