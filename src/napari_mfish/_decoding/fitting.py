"""Fitting the model that an experiment's fields share: decode a sample, estimate from the calls, and repeat."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from napari_mfish._backends.interface import Backend
from napari_mfish._core.arrays import Bools, Floats
from napari_mfish._core.codebook import Codebook
from napari_mfish._core.measured_psf import MeasuredPsf
from napari_mfish._core.progress import Progress, part
from napari_mfish._core.results import AlignedField, Mixture, Model, Spots
from napari_mfish._core.settings import Settings
from napari_mfish._decoding.given_psf import GivenPsf
from napari_mfish._decoding.leaks import estimate_leaks
from napari_mfish._decoding.realignment import realign
from napari_mfish._decoding.sample import FieldSample, with_optics
from napari_mfish._decoding.solver import solve_table
from napari_mfish._decoding.staining import estimate_illumination, restain, staining_change
from napari_mfish._imaging.peaks import PeakRule
from napari_mfish._imaging.spots import join_spots, table_spots
from napari_mfish._model import constants
from napari_mfish._model.paper.mixture import fit_mixture
from napari_mfish._model.prior import estimated_prior
from napari_mfish._model.soft import estimators
from napari_mfish._model.soft.molecules import Molecules
from napari_mfish._model.soft.parameters import Likelihood, NoiseModel, canonical_order, likelihood_of, usual_weight
from napari_mfish._model.soft.psf_estimator import Rings, estimate_focal_depth, estimate_psf, psf_change

# The shares of the time at which each part ends, for the progress bar.
_SAMPLED = 0.1
_CORRECTED = 0.6
_FITTED = 0.95


@dataclass(frozen=True, eq=False)
class Fit:
    """A model, and the sample that it was fitted on."""

    model: Model
    codebook: Codebook
    fields: Sequence[AlignedField]
    spots: Spots  # the sample's peaks, which were found without the codebook's words
    molecules: Molecules  # the sample as it was last decoded; the candidates are rows of the codebook
    first_spots: Spots  # `spots` before any correction, since a wrong codebook teaches wrong ones


def fit(
    backend: Backend,
    fields: Sequence[AlignedField],
    codebook: Codebook,
    prior: Floats | None,
    settings: Settings,
    progress: Progress,
    psf: MeasuredPsf | None = None,
) -> Fit:
    """With no `prior` or no `psf`, one is estimated."""
    order = canonical_order(codebook.words)
    words = codebook.words[order]
    fitter = _Fitter(backend, fields, words, None if prior is None else prior[order], settings)
    is_table = fields[0].field.table is not None
    spots, molecules = fitter.fit_tables(progress) if is_table else fitter.fit_images(progress, psf)

    progress(_FITTED, "Fitting the mixtures")
    spot_area = 1.0 if is_table else 2 * np.pi * fitter.model.spot_width**2
    mixture = _fit_mixture(spots, fitter.model.gain / spot_area, fitter.prior @ words)

    findings = fitter.given_psf.disagreements(fitter.model, molecules) if fitter.given_psf else []
    model = Model(mixture, fitter.prior[np.argsort(order)], fitter.model.arrays(), tuple(findings))
    molecules = replace(molecules, candidates=np.append(order, -1)[molecules.candidates])
    return Fit(model, codebook, fields, spots, molecules, fitter.first_spots)


def _fit_mixture(spots: Spots, lit_intensity: Floats, on_share: Floats) -> Mixture:
    filtered = spots.intensities[spots.kept]
    enough = len(filtered) >= constants.LEAST_FILTERED_SHARE * len(spots.intensities)
    return fit_mixture(filtered if enough else spots.intensities, spots.noise, lit_intensity, on_share)


class _Fitter:
    """Holds the soft model and the prior as they improve. Either fit gives the sample's spots and molecules."""

    model: NoiseModel
    first_spots: Spots
    given_psf: GivenPsf | None = None

    def __init__(
        self, backend: Backend, fields: Sequence[AlignedField], words: Bools, prior: Floats | None, settings: Settings
    ) -> None:
        self._backend = backend
        self._fields = list(fields)
        self._bits = fields[0].field.bits
        self._words = words
        self._settings = settings
        self._estimates_prior = prior is None
        self.prior = np.full(len(words), 1 / len(words)) if prior is None else prior

    def fit_images(self, progress: Progress, psf: MeasuredPsf | None) -> tuple[Spots, Molecules]:
        samples = self._take_samples(part(progress, 0, _SAMPLED))
        spots = join_spots([sample.spots() for sample in samples])
        self.first_spots = spots
        next_plane_shares = np.concatenate([sample.next_plane_shares() for sample in samples])
        self._start_model(spots, next_plane_shares)
        if psf:
            self.given_psf = GivenPsf(psf, self._bits, next_plane_shares)
            self.model = self.given_psf.start(self.model)
        spots = self._correct_images(samples, part(progress, _SAMPLED, _CORRECTED)) or spots
        for step in range(constants.FITTING_STEPS):
            part(progress, _CORRECTED, _FITTED)(step / constants.FITTING_STEPS, "Fitting the noise model")
            by_field = self._search(samples, passes=1)
            molecules = Molecules.joined(by_field)
            self._estimate(molecules, estimators.estimate_density(by_field))
        return spots, molecules

    def fit_tables(self, progress: Progress) -> tuple[Spots, Molecules]:
        fields = [aligned.field for aligned in self._fields]
        spots = join_spots(
            [table_spots(each.table, each.fov, self._settings) for each in fields if each.table is not None]
        )
        self.first_spots = spots
        step = max(-(-len(spots.zyx) // constants.TABLE_MOST_ROWS), 1)
        sample = replace(spots, zyx=spots.zyx[::step], intensities=spots.intensities[::step])
        gain = estimators.starting_gain(spots, usual_weight(self._words))
        self.model = replace(NoiseModel.starting(gain, gain, spot_width=1.0), density=1.0)
        for step in range(constants.TABLE_STEPS):
            progress(_FITTED * step / constants.TABLE_STEPS, "Fitting the noise model")
            molecules = solve_table(self._backend, sample, self._likelihood())
            self._estimate(molecules, estimators.estimate_table_odds(molecules))
        return spots, molecules

    def _take_samples(self, progress: Progress) -> list[FieldSample]:
        """Also gives the fields one spot width and one distortion, since they share their optics."""
        detection = self._settings.detection
        width = detection.spot_width or float(np.median([field.spot_width for field in self._fields]))
        landmarks = [1 + sum(each.landmarks for each in field.registration.rounds) for field in self._fields]
        distortion = np.average([field.registration.distortion for field in self._fields], axis=0, weights=landmarks)
        self._fields = [with_optics(field, width, distortion) for field in self._fields]

        count = len(self._fields)
        rule = PeakRule(detection.threshold, usual_weight(self._words))
        wanted_peaks = int(constants.SAMPLE_PEAKS / np.sqrt(count))
        most_values = constants.SAMPLE_MOST_VALUES // count
        samples = []
        for index, field in enumerate(self._fields):
            progress(index / count, "Finding peaks")
            samples.append(FieldSample(self._backend, field, self._settings, rule, wanted_peaks, most_values))
        return samples

    def _start_model(self, spots: Spots, next_plane_shares: Floats) -> None:
        width = self._fields[0].spot_width
        gain = estimators.starting_gain(spots, usual_weight(self._words)) * 2 * np.pi * width**2
        noises = [field.noise for field in self._fields]
        patterns = [noise.relief + constants.AUTOFLUORESCENCE_FLOOR * np.sqrt(noise.variance) for noise in noises]
        model = NoiseModel.starting(gain, np.median(patterns, axis=0), width)
        colours, colour_of_bit = np.unique([bit.colour for bit in self._bits], return_inverse=True)
        self.model = replace(
            model,
            distortion=self._fields[0].registration.distortion,
            psf=model.psf.repeat(len(colours), axis=0),
            psf_of_bit=colour_of_bit.astype(float),
            focal_depth=estimate_focal_depth(next_plane_shares),
        )

    def _correct_images(self, samples: list[FieldSample], progress: Progress) -> Spots | None:
        """Decode, correct and read the samples again until they settle. Gives their spots, if they were read again."""
        spots = None
        is_settled = False
        for attempt in range(constants.MOST_CORRECTIONS):
            progress(1 - 0.5**attempt, "Correcting the optics and the staining")
            before = self.model
            by_field = self._search(samples, passes=1 if is_settled else constants.SHARP_PASSES)
            corrected, is_settled = self._estimate_corrections(by_field)
            is_settled &= psf_change(before, self.model) < constants.SETTLED_PSF
            if not is_settled:
                self._fields = corrected
                for sample, field in zip(samples, corrected, strict=True):
                    sample.reread(field, self.model.unmixing)
                # Now, as the paper's decoders see them: a search refines the background.
                spots = join_spots([sample.spots() for sample in samples])
            elif attempt:  # the starting model is too loose to see a bubble, so the fitted one gets its turn
                break
        return spots

    def _estimate_corrections(self, by_field: list[Molecules]) -> tuple[list[AlignedField], bool]:
        """Also updates the model. Gives the corrected fields, and whether they differ too little to be read again."""
        allowed = self._settings.corrections
        fields, moved = realign(self._fields, by_field, self.model.jitter, allowed, shared=True)
        fields = [
            restain(field, molecules, self._words, self.model, allowed, whole_field=False)
            for field, molecules in zip(fields, by_field, strict=True)
        ]
        illumination = self.model.illumination
        if allowed.illumination and fields[0].field.illumination is None:
            illumination = estimate_illumination(self._fields, by_field, self.model)
            fields = [replace(field, illumination=illumination) for field in fields]
        restained = max(map(staining_change, self._fields, fields, by_field))

        molecules = Molecules.joined(by_field)
        model, unmixed = estimate_leaks(self.model, molecules, self._words, self._bits, allowed)
        self.model = replace(model, distortion=fields[0].registration.distortion, illumination=illumination)
        self._estimate(molecules, estimators.estimate_density(by_field))
        return fields, (
            moved < constants.SETTLED_SAMPLE_SHIFT
            and restained < constants.SETTLED_SAMPLE_GAIN
            and unmixed < constants.SETTLED_LEAK
        )

    def _search(self, samples: list[FieldSample], passes: int) -> list[Molecules]:
        """Gives each field's molecules, and learns the point-spread function from them."""
        likelihood = self._likelihood()
        lit_bits = constants.PSF_LIT_BITS // len(samples)
        by_field, rings = zip(*(each.search(self.model, likelihood, passes, lit_bits) for each in samples), strict=True)
        self.model = estimate_psf(self.model, Rings.joined(rings))
        if self.given_psf:
            self.model = self.given_psf.impose(self.model)
        return list(by_field)

    def _likelihood(self) -> Likelihood:
        return likelihood_of(self.model, self._bits, self._words, self.prior)

    def _estimate(self, molecules: Molecules, density: float) -> None:
        self.model = replace(estimators.estimate(self.model, molecules, self._words), density=density)
        if self._estimates_prior:
            self.prior = estimated_prior(estimators.expected_counts(molecules, len(self._words)))
