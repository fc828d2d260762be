"""A trial: the old and the new codebook, each decoded by `soft` on the same simulated molecules."""

import math
from dataclasses import replace

import numpy as np

from napari_mfish._core.arrays import Floats
from napari_mfish._core.codebook import Codebook
from napari_mfish._core.progress import Progress, part, silent
from napari_mfish._design.inputs import Fit
from napari_mfish._design.optimisation import Optimisation
from napari_mfish._design.options import TrialOptions
from napari_mfish._design.trial import Counts, Trial
from napari_mfish._model.constants import SAMPLE_PEAKS
from napari_mfish._model.prior import estimated_prior
from napari_mfish._pipeline import stages
from napari_mfish._simulation.fitted import draw_field
from napari_mfish._trial.imitation import SETTINGS, Imitation, imitate, scene_of
from napari_mfish._trial.scoring import MARGIN, SIDE, count, enriched

_LEAST_DENSITY = 0.002  # molecules per pixel; sparser tissue gets only as many fields as this, which bounds the time
_IMITATED = 0.2  # share of the progress bar


def with_trial(
    optimisation: Optimisation, fit: Fit | None, options: TrialOptions, progress: Progress = silent
) -> Optimisation:
    """The `optimisation` with a trial on images like those of `fit`. Ctrl-C gives it back without one."""
    try:
        return replace(optimisation, trial=_trial(optimisation, fit, options, progress))
    except KeyboardInterrupt:
        return optimisation


def count_field(imitation: Imitation, codebook: Codebook, prior: Floats, seed: tuple[int, int]) -> Counts:
    """Draws one field under `codebook`, decodes it and counts the calls."""
    field, truth = draw_field(imitation.scene, codebook, enriched(prior), SIDE, seed)
    # The decoder knows the abundances only as well as a run's sample would tell them.
    model = replace(imitation.model, prior=estimated_prior(SAMPLE_PEAKS * prior))
    calls = stages.decode_field(stages.align(field, SETTINGS), model, codebook, SETTINGS)
    accepted = calls.posterior >= SETTINGS.decoding.q
    yx = calls.zyx[accepted, 1:]
    return count(truth, yx, calls.word[accepted], calls.posterior[accepted], prior, imitation.scene.width)


def _trial(optimisation: Optimisation, fit: Fit | None, options: TrialOptions, progress: Progress) -> Trial:
    design = optimisation.before.design
    codebooks = (design.codebook, optimisation.after.design.codebook)
    prior = design.panel.prior
    seed = optimisation.options.seed
    # One fit serves both codebooks, or the luck of two would pass for a difference between them.
    imitation = imitate(scene_of(fit, design.codebook), design.codebook, prior, seed, part(progress, 0, _IMITATED))

    per_field = max(imitation.scene.density, _LEAST_DENSITY) * (SIDE - 2 * MARGIN) ** 2
    fields = math.ceil(options.trial_molecules / per_field)
    sums = [np.zeros(()), np.zeros(())]
    for index in range(fields):
        for side, codebook in enumerate(codebooks):
            done = (index + side / len(codebooks)) / fields
            part(progress, _IMITATED, 1)(done, f"Decoding simulated field {index + 1} of {fields}")
            sums[side] = sums[side] + count_field(imitation, codebook, prior, (seed, index + 1))

    run_curve = fit.curve() if fit and fit.curve else None
    before, after = (Counts(*each) for each in sums)
    return Trial.of(design.panel, before, after, optimisation.options.tpr_weight, SETTINGS.decoding.q, run_curve)
