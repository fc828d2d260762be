"""What the fit's sample says is wrong with an experiment."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from napari_mfish._core.arrays import Bools, Ints
from napari_mfish._core.codebook import Codebook
from napari_mfish._core.findings import Finding, Verdict
from napari_mfish._core.results import Model
from napari_mfish._core.settings import Settings
from napari_mfish._decoding.fitting import Fit
from napari_mfish._model import constants
from napari_mfish._model.soft.parameters import NoiseModel
from napari_mfish._quality import limits
from napari_mfish._quality.order.check import check_order
from napari_mfish._quality.order.spelling import Spelling, exact_matches
from napari_mfish._quality.spots import check_focus, check_grey_levels


class _Health(NamedTuple):
    usable: Bools  # (bits,) in most of the sampled fields
    dead: Bools  # (bits,) usable, and yet dark in the molecules
    spelling: Spelling


def checked_model(fit: Fit, settings: Settings, refit: Callable[[Codebook], Fit]) -> Model:
    """The fitted model, with what the checks of its sample found. `refit` fits the same fields to another codebook."""
    model = fit.model
    if not len(fit.spots.zyx):
        text = "No spots were found. Check that these are the images of the bits, or lower the peak threshold."
        return replace(model, findings=(*model.findings, Finding("no molecules", "fail", text)))
    bits = fit.fields[0].field.bits
    called = fit.molecules.word[fit.molecules.posterior > constants.LIKELY]
    noise_model = NoiseModel.from_arrays(model.soft)
    usable, dead, spelling = _health(fit)

    def mends(order: Ints) -> bool:
        other = _health(refit(replace(fit.codebook, words=fit.codebook.words[:, np.argsort(order)])))
        spells_more = other.spelling.exact > limits.MENDED_SPELLING * spelling.exact
        return spells_more and other.spelling.is_good and not other.dead.any()

    order = check_order(fit, spelling, dead, settings, mends)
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


def _health(fit: Fit) -> _Health:
    usable = np.mean([field.usable for field in fit.fields], axis=0) > 0.5
    called = fit.molecules.word[fit.molecules.posterior > constants.LIKELY]
    is_used = fit.codebook.words[called].sum(axis=0) >= limits.DEAD_FEWEST_USES
    dead = usable & is_used & NoiseModel.from_arrays(fit.model.soft).seems_dead(fit.spots.noise)
    return _Health(usable, dead, exact_matches(fit.molecules, fit.codebook.words, usable & ~dead))


def _dead(name: str, bit: int) -> Finding:
    text = (
        f"Bit {name} seems dead: the molecules that should light it do not. Check that round's hybridisation, focus "
        "and registration, and that the image is not a stain's."
    )
    return Finding("dead bit", "check", text, bits=(bit,))
