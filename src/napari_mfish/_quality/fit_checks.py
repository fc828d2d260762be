"""What the fit's sample says is wrong with an experiment."""

from dataclasses import replace

import numpy as np

from napari_mfish._core.findings import Finding, Verdict
from napari_mfish._core.results import Model
from napari_mfish._core.settings import Settings
from napari_mfish._decoding.fitting import Fit
from napari_mfish._model import constants
from napari_mfish._model.soft.parameters import NoiseModel
from napari_mfish._quality import limits
from napari_mfish._quality.order.check import check_order
from napari_mfish._quality.order.spelling import exact_matches
from napari_mfish._quality.spots import check_focus, check_grey_levels


def checked_model(fit: Fit, settings: Settings) -> Model:
    """The fitted model, with what the checks of its sample found."""
    model = fit.model
    if not len(fit.spots.zyx):
        text = "No spots were found. Check that these are the images of the bits, or lower the peak threshold."
        return replace(model, findings=(*model.findings, Finding("no molecules", "fail", text)))
    bits = fit.fields[0].field.bits
    usable = np.mean([field.usable for field in fit.fields], axis=0) > 0.5
    called = fit.molecules.word[fit.molecules.posterior > constants.LIKELY]
    noise_model = NoiseModel.from_arrays(model.soft)
    is_used = fit.codebook.words[called].sum(axis=0) >= limits.DEAD_FEWEST_USES
    dead = usable & is_used & noise_model.seems_dead(fit.spots.noise)

    spelling = exact_matches(fit.molecules, fit.codebook.words, usable & ~dead)
    order = check_order(fit, spelling, dead, settings)
    findings = list(order.findings)
    if not order.warnings:  # under a wrong codebook, sound bits seem dead
        findings += [_dead(bits[bit].name, bit) for bit in np.flatnonzero(dead).tolist()]
    # In a sparse field most peaks are noise or dirt, but the few molecules spell their words.
    is_explained = spelling.is_good or any(finding.bit_order for finding in order.findings)
    if len(called) <= limits.LEAST_CALLED_SHARE * len(fit.spots.zyx) and not is_explained:
        text = (
            f"Almost none of the peaks look like molecules ({len(called)} of {len(fit.spots.zyx)} sampled). The images "
            "may hold only noise, be out of register, or belong to another codebook."
        )
        findings.append(Finding("no molecules", "fail", text))
    elif poor := np.flatnonzero(model.mixture.poor & usable & ~dead).tolist():
        names = ", ".join(bits[bit].name for bit in poor)
        text = (
            f"The mixture fits badly in {'bit' if len(poor) == 1 else 'bits'} {names}: off and on are not two clear "
            "groups there. The gmm, map, mle and moffitt decoders depend on it; soft does not."
        )
        findings.append(Finding("mixture", "check", text, bits=tuple(poor)))
    field = fit.fields[0].field
    spot = (
        check_focus(noise_model) + check_grey_levels(noise_model, field) if field.images and len(called) else Verdict()
    )
    return replace(model, findings=(*findings, *spot.findings, *model.findings), checks=order.checks + spot.checks)


def _dead(name: str, bit: int) -> Finding:
    text = (
        f"Bit {name} seems dead: the molecules that should light it do not. Check that round's hybridisation, focus "
        "and registration, and that the image is not a stain's."
    )
    return Finding("dead bit", "check", text, bits=(bit,))
