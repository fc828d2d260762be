"""Whether the codebook fits the images, with its bits in the order in which they were read. See docs/bit-order.md."""

import re
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from napari_mfish._core.arrays import Bools, Ints
from napari_mfish._core.blas import one_blas_thread
from napari_mfish._core.findings import Check, Finding, Verdict
from napari_mfish._core.results import Spots
from napari_mfish._core.settings import Settings
from napari_mfish._decoding.fitting import Fit
from napari_mfish._io.messages import listed
from napari_mfish._io.wording import as_flags, channels_option
from napari_mfish._model import constants
from napari_mfish._model.soft.parameters import usual_weight
from napari_mfish._quality.blanks import too_many_blanks
from napari_mfish._quality.order.mistakes import Mistake, grids_of, plausible_mistakes
from napari_mfish._quality.order.patterns import find_patterns
from napari_mfish._quality.order.scoring import Scorer
from napari_mfish._quality.order.search import DECISIVE, Outcome, search
from napari_mfish._quality.order.spelling import Spelling
from napari_mfish._quality.order.stains import Stains, stains_by_looks, stains_by_shift

_LEAST_WEIGHT = 5.0  # of the commonest patterns, to show that a codebook does not fit: five clear spots that differ
_SPELT = 0.5  # the match from which a pattern is said to spell a gene
_SELDOM_LIT = 0.25  # of the bits' mean share of the patterns; a stain lights next to none

_NUMBERED_ROUND = re.compile(r"rounds? \d")
_GIVE_PRIOR = "Bulk abundances of the genes, given as the prior, may tell them apart."


class _Reading(NamedTuple):
    """What one table of spots says of the order."""

    scorer: Scorer
    outcome: Outcome
    fits: bool  # in the given order

    @property
    def is_conclusive(self) -> bool:
        return self.fits or self.outcome.mistake is not None or self.outcome.is_scrambled


def check_order(
    fit: Fit, spelling: Spelling, is_dead: Bools, settings: Settings, mends: Callable[[Ints], bool]
) -> Verdict:
    """`spelling` is that of the fit's molecules, and `is_dead` marks the bits that they do not light.

    `mends` fits the images again in another order, and tells whether they are then sound. It is slow.
    """
    with one_blas_thread():
        reading = _read(fit.first_spots, fit, spelling, settings)
        again = None
        # The rounds may have been brought into register, or the colours unmixed, only by the fit.
        if fit.spots is not fit.first_spots and not (reading and reading.is_conclusive and not is_dead.any()):
            again = _read(fit.spots, fit, spelling, settings)
    readings = [each for each in (reading, again) if each]
    if readings:
        chosen = max(readings, key=lambda each: each.is_conclusive)
        if not chosen.outcome.mistake and (is_dead.any() or not (spelling.is_good or chosen.fits) or spelling.is_poor):
            chosen = _confirmed(readings, mends) or chosen
        with one_blas_thread():
            return _judge(chosen, fit, spelling, is_dead, settings)
    sign = _sign_in_molecules(fit, spelling)
    return Verdict((_mismatch(sign),) if sign else (), (Check("order", 0.0, DECISIVE), spelling.check))


def _confirmed(readings: Sequence[_Reading], mends: Callable[[Ints], bool]) -> _Reading | None:
    """A hundred molecules may be too few for their patterns to prove an order. A fit in that order can."""
    tried = set()
    for reading in sorted(readings, key=lambda each: -each.outcome.odds):
        suspect = reading.outcome.mistake or reading.outcome.suspect
        if suspect and suspect.order.tobytes() not in tried:
            tried.add(suspect.order.tobytes())
            if mends(suspect.order):
                return reading._replace(outcome=Outcome(reading.outcome.odds, suspect, ()))
    return None


def _read(spots: Spots, fit: Fit, spelling: Spelling, settings: Settings) -> _Reading | None:
    """None where no spot shows a pattern, or there is no other order."""
    bits = fit.fields[0].field.bits
    patterns = find_patterns(spots, bits, usual_weight(fit.codebook.words))
    if not len(patterns) or len(bits) < 2:
        return None
    prior = None if settings.decoding.prior == "estimate" else fit.model.prior
    scorer = Scorer(patterns, fit.codebook, grids_of(bits), prior)
    outcome = search(scorer, plausible_mistakes(bits, _in_force(fit, settings)), is_vouched_for=spelling.is_good)
    return _Reading(scorer, outcome, scorer.fits(scorer.given))


def _judge(reading: _Reading, fit: Fit, spelling: Spelling, is_dead: Bools, settings: Settings) -> Verdict:
    scorer, outcome, fits = reading
    # The patterns say nothing against a codebook if they are few, a round is dead, or the molecules vouch for it.
    are_few = scorer.patterns.weights[: scorer.leaders].sum() < _LEAST_WEIGHT
    lacks_round = scorer.patterns.shows_faulty_round and (is_dead | ~fit.fields[0].usable).any()
    codebook = spelling.check
    if not (are_few or lacks_round or spelling.is_good or spelling.is_poor):
        codebook = scorer.check()
    is_unexplained = outcome.is_scrambled or codebook.figure > codebook.limit
    sign = _sign_in_molecules(fit, spelling) or (_sign_in_patterns(scorer) if is_unexplained else "")

    if stains := _stains(fit, reading, is_dead):
        findings = [_stain(stains, fit)]
    elif outcome.mistake:
        findings = [_wrong_order(scorer, outcome.mistake, outcome.rivals, fit, settings)]
    elif sign:
        findings = [_mismatch(sign, is_scrambled=outcome.is_scrambled)]
    else:
        findings = _notes(scorer, outcome) if fits or spelling.is_good else []
    return Verdict(tuple(findings), (Check("order", outcome.odds, DECISIVE), codebook))


def _stains(fit: Fit, reading: _Reading, is_dead: Bools) -> Stains | None:
    aligned = fit.fields[0]
    patterns = reading.scorer.patterns
    mistake = reading.outcome.mistake
    lit_share = patterns.weights @ patterns.lit
    is_suspect = (is_dead | (lit_share < _SELDOM_LIT * lit_share.mean())) & aligned.usable
    if mistake and (stains := stains_by_shift(aligned.field, is_suspect, mistake.order)):
        return stains
    if reading.fits and not mistake and not is_dead.any():  # a bit is seldom lit where its genes are rare
        return None
    return stains_by_looks(aligned, is_suspect)


def _sign_in_molecules(fit: Fit, spelling: Spelling) -> str:
    if spelling.is_poor:
        return f"only {spelling.exact} of {spelling.clear} clear spots spell one of its words exactly"
    is_blank = fit.codebook.is_blank
    called = fit.molecules.word[fit.molecules.posterior > constants.LIKELY]
    blanks = int(is_blank[called].sum())
    if too_many_blanks(blanks, len(called) - blanks, is_blank):
        return f"{blanks} of {len(called)} sampled molecules are called as blanks"
    return ""


def _sign_in_patterns(scorer: Scorer) -> str:
    spelt = _spelt(scorer, scorer.given, scorer.leaders)
    return f"{spelt} of the {scorer.leaders} commonest patterns of lit bits spell a gene"


def _spelt(scorer: Scorer, order: Ints, count: int) -> int:
    return int((scorer.matches(order)[:count] > _SPELT).sum())


def _mismatch(sign: str, *, is_scrambled: bool = False) -> Finding:
    cause = (
        "Its bits seem to be in the wrong order, but the right one cannot be singled out."
        if is_scrambled
        else "No other order of the bits was found that mends it. It may be another experiment's, its columns may be "
        "in the wrong order, or the images may be damaged."
    )
    text = (
        f"The codebook does not seem to match the images: {sign}. {cause} Check that it is this panel's codebook, and "
        "which image holds each of its bits, or which dye is which base; `napari-mfish layout` prints what was assumed."
    )
    return Finding("codebook", "fail", text)


def _wrong_order(scorer: Scorer, mistake: Mistake, rivals: Sequence[Mistake], fit: Fit, settings: Settings) -> Finding:
    bit_order = _setting(mistake.order, _in_force(fit, settings))
    # A bit order that was given would outrank the channels option.
    by_name = "" if settings.input.bit_order else _by_channels(mistake.order, fit)
    count = len(scorer.patterns)
    before = _spelt(scorer, scorer.given, count)
    after = _spelt(scorer, mistake.order, count)
    evidence = f"{after} kinds of spot would spell a gene, where {before} do now"
    if scorer.agreement(mistake.order) > scorer.agreement(scorer.given) + DECISIVE:
        evidence = "the genes' counts agree with the prior far better" + f", and {evidence}" * (after > before)
    text = (
        f"The bits seem to be in the wrong order: {_worded(mistake)}. With that mended, {evidence}. Decode again with "
        f"{by_name or _option(bit_order)} or correct the codebook."
    )
    if rivals:
        others = "One other order fits" if len(rivals) == 1 else f"{len(rivals)} other orders fit"
        text += (
            f" {others} as well and would name other genes, as when {_worded(rivals[0])}. The simplest is given, "
            f"so check it against the record of the imaging.{_remedy(scorer)}"
        )
    moved = tuple(np.flatnonzero(mistake.order != scorer.given).tolist())
    return Finding("order", "fail", text, bits=moved, bit_order=bit_order)


def _stain(stains: Stains, fit: Fit) -> Finding:
    bits = fit.fields[0].field.bits
    names = listed(bits[bit].name for bit in stains.bits)
    subject = f"image of bit {names} seems" if len(stains.bits) == 1 else f"images of bits {names} seem"
    remedy = (
        f"Decode again with {_option(stains.bit_order)} to take the images that were left over instead."
        if stains.bit_order
        else "Find the images that hold the bits, and choose them with the bit order option or the data organization."
    )
    text = f"The {subject} to show a stain such as DAPI and no molecules, so the order of the bits is wrong. {remedy}"
    return Finding("order", "fail", text, bits=stains.bits, bit_order=stains.bit_order)


def _notes(scorer: Scorer, outcome: Outcome) -> list[Finding]:
    if not outcome.rivals:
        return []
    text = (
        "The codebook fits, but the images cannot confirm the order of the bits: it would fit as well, and name other "
        f"genes, if {_worded(outcome.rivals[0])}. Check the order against the record of the imaging.{_remedy(scorer)}"
    )
    return [Finding("order", "pass", text)]


def _worded(mistake: Mistake) -> str:
    return mistake.text + " (the first round is 0)" * bool(_NUMBERED_ROUND.search(mistake.text))


def _remedy(scorer: Scorer) -> str:
    return "" if scorer.has_prior else f" {_GIVE_PRIOR}"


def _in_force(fit: Fit, settings: Settings) -> Sequence[int]:
    """The user's bit order, or the one that the reader found."""
    return settings.input.bit_order or fit.fields[0].field.bit_order


def _by_channels(order: Ints, fit: Fit) -> str:
    """The channels option that gives this order, if every round takes its own channels in one sequence."""
    field = fit.fields[0].field
    labels = field.stored.channels if field.stored else ()
    rounds = np.array([bit.round for bit in field.bits])
    if not labels or (rounds[order] != rounds).any():
        return ""
    sequences = {tuple(labels[bit] for bit in order[rounds == round_]) for round_ in set(rounds)}
    return as_flags({"channels": channels_option(sequences.pop(), fit.codebook.colours)}) if len(sequences) == 1 else ""


def _setting(order: Ints, in_force: Sequence[int]) -> tuple[int, ...]:
    """An order of the bits as they are now, as an order of the images."""
    return tuple(in_force[bit] if in_force else bit for bit in order.tolist())


def _option(bit_order: Sequence[int]) -> str:
    return f"--bit-order {','.join(map(str, bit_order))}"
