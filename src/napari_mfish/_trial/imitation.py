"""Simulated fields that the decoder takes for a run's."""

import math
from dataclasses import fields
from typing import NamedTuple

import numpy as np

from napari_mfish._core.arrays import Floats
from napari_mfish._core.codebook import Codebook
from napari_mfish._core.errors import InputError
from napari_mfish._core.experiment import Experiment
from napari_mfish._core.progress import Progress, part
from napari_mfish._core.results import Model
from napari_mfish._core.settings import CorrectionSettings, RegistrationSettings, Settings
from napari_mfish._design.inputs import Fit
from napari_mfish._pipeline import stages
from napari_mfish._simulation.fitted import FittedScene, draw_field

# The fields are drawn as a run's are once they have been registered and corrected.
SETTINGS = Settings(
    registration=RegistrationSettings(reference="none"),
    corrections=CorrectionSettings(**{spec.name: False for spec in fields(CorrectionSettings)}),
)

_CORRECTIONS = 2  # of the scene; what differs after two is mostly the noise of the fit
_PILOT_MOLECULES = 2500  # in the field that is fitted: the drop-out is then known to a twentieth of itself
_LARGEST_PILOT = 768  # pixels along a side, which bounds the time for sparse tissue
_PILOT = 0  # in a seed, where the trial's own fields count from 1


class Imitation(NamedTuple):
    scene: FittedScene
    model: Model  # fitted on a field of that scene


def scene_of(fit: Fit | None, codebook: Codebook) -> FittedScene:
    """The run's scene in the bits of `codebook`. It raises InputError if no trial can be made of the run."""
    if fit is None:
        raise InputError("A trial imitates the images of a decoded run; give its result folder (--from-run).")
    soft = fit.model.soft
    # The typical width leaves its starting value as soon as one molecule has been measured in an image.
    if soft.get("typical_width") == soft.get("spot_width"):
        raise InputError(
            "The run measured no molecules in images, so a trial cannot imitate it. Give a run that decoded images, "
            "not a table of spots, and that made calls."
        )
    return FittedScene.of(fit.model, fit.bits_for(codebook.bit_names, "a trial needs a run with as many"))


def imitate(wanted: FittedScene, codebook: Codebook, prior: Floats, seed: int, progress: Progress) -> Imitation:
    """Draws a field, fits it and corrects the scene, until the fit gives about what the run's gave."""
    side = min(math.ceil(np.sqrt(_PILOT_MOLECULES / wanted.density)), _LARGEST_PILOT)

    def fitted(scene: FittedScene, step: int) -> Imitation:
        watch = part(progress, step / (_CORRECTIONS + 1), (step + 1) / (_CORRECTIONS + 1))
        watch(0.0, "Imitating the run")
        field, _ = draw_field(scene, codebook, prior, side, (seed, _PILOT))
        aligned = stages.align(field, SETTINGS)
        experiment = Experiment("Trial", field.bits, {}, (1, side, side), 1.0, lambda _: field, lambda _: ())
        model = stages.fit_model(
            experiment, codebook, SETTINGS, lambda done, _: watch(done, "Imitating the run"), fields=[aligned]
        )
        return Imitation(scene, model)

    imitation = fitted(wanted.first_guess(), 0)
    for step in range(1, _CORRECTIONS + 1):
        imitation = fitted(imitation.scene.corrected(FittedScene.of(imitation.model), wanted), step)
    return imitation
