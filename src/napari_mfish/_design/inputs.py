"""What the designer works on: a codebook, its genes' abundances, and the channel."""

import os
import re
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from napari_mfish._core.arrays import Floats, Ints
from napari_mfish._core.codebook import Codebook
from napari_mfish._core.errors import InputError
from napari_mfish._core.results import Model
from napari_mfish._design.rates.panel import Panel
from napari_mfish._io.messages import listed, quoted
from napari_mfish._io.tables.codebooks import read_codebook
from napari_mfish._io.tables.priors import read_prior
from napari_mfish._model.error_rates import ErrorCurve
from napari_mfish._model.paper.channel import Channel

PathLike = str | os.PathLike[str]
RateSource = float | str | Sequence[float] | Floats  # one rate for all bits, or one for each; as numbers or as text

MOST_WORDS = 20_000  # an evaluation scores every read against every word
_MOST_NAMED_GENES = 12  # in one message


@dataclass(frozen=True, eq=False)
class Fit:
    """A model and the codebook that it was fitted with."""

    codebook: Codebook
    model: Model
    # Gives the yield and error of the calls that `soft` made with it, which may mean reading every field.
    curve: Callable[[], ErrorCurve] | None = None

    @classmethod
    def of_run(cls, folder: PathLike | None) -> "Fit | None":
        """The fit that a result folder holds, or None without a folder."""
        if folder is None:
            return None
        from napari_mfish._results.result import open_result  # here, since most designs need none of its imports

        result = open_result(folder)
        is_soft = result.settings.decoding.decoder == "soft"
        return cls(result.codebook, result.model, (lambda: result.curve) if is_soft else None)

    def bits_for(self, bit_names: Sequence[str], remedy: str) -> Ints:
        """Which fitted bit stands for each of these. They are joined by name, or else by position."""
        fitted = self.codebook.bit_names
        if set(bit_names) <= set(fitted):
            return np.array([fitted.index(name) for name in bit_names])
        if len(bit_names) != len(fitted):
            raise InputError(f"The run was fitted on {len(fitted)} bits and this code has {len(bit_names)}; {remedy}.")
        return np.arange(len(fitted))


@dataclass(frozen=True, eq=False)
class Design:
    """A codebook with the abundances and error rates under which it is judged."""

    codebook: Codebook
    abundance: Floats  # (words,) in any unit
    channel: Channel
    sources: tuple[Path, ...] = ()  # the files that were read, which no result may replace

    def __post_init__(self) -> None:
        if len(self.codebook.names) > MOST_WORDS:
            raise InputError(f"The code has {len(self.codebook.names):,} words; the designer takes {MOST_WORDS:,}.")
        if not self.abundance[~self.codebook.is_blank].any():
            raise InputError("No gene has an abundance above zero, blanks aside; some must be positive.")

    @cached_property
    def panel(self) -> Panel:
        is_gene = ~self.codebook.is_blank
        # Dividing by the largest first keeps the sum finite, whatever the unit.
        relative = np.where(is_gene, self.abundance, 0.0) / self.abundance[is_gene].max()
        return Panel(self.codebook.words, relative / relative.sum(), is_gene, self.channel)


def load_design(
    codebook: PathLike | Codebook | None,
    prior: PathLike | None,
    false_alarm: RateSource | None,
    fallout: RateSource | None,
    fit: Fit | None = None,
) -> Design:
    """Reads and checks the inputs. What is None comes from `fit`.

    Parameters
    ----------
    codebook
        A codebook, or its file.
    prior
        A table of genes and abundances in any unit, or "uniform".
    false_alarm, fallout
        The probability that a 0 is read as 1, and a 1 as 0: one for all bits, or (bits,).
    fit
        The model of a decoded run.
    """
    sources = tuple(Path(path).expanduser() for path in (codebook, prior) if isinstance(path, str | os.PathLike))
    if codebook is None:
        codebook = _needed(fit, "codebook").codebook
    elif not isinstance(codebook, Codebook):
        codebook = read_codebook(Path(codebook).expanduser())
    if codebook.is_blank.all():
        raise InputError("Every name in the codebook is a blank's, so there are no genes to work on.")
    if repeated := [name for name, words in Counter(codebook.names).items() if words > 1]:
        raise InputError(
            f"The codebook has several barcodes for {listed(repeated)}, and the designer takes one for each gene; give "
            "each barcode its own name and abundance. A confusion between two of one gene then counts as an error."
        )
    channel = channel_for(codebook.bit_names, false_alarm, fallout, fit)
    return Design(codebook, _abundance(codebook, prior, fit), channel, sources)


def channel_for(
    bit_names: Sequence[str], false_alarm: RateSource | None, fallout: RateSource | None, fit: Fit | None
) -> Channel:
    """The channel of these bits. A rate that is None comes from `fit`."""

    def rates(given: RateSource | None, label: str, attribute: str) -> Floats:
        if given is not None:
            return _typed_rates(given, label, len(bit_names))
        run = _needed(fit, f"{label} rate")
        fitted = np.asarray(getattr(run.model.mixture, attribute), float)
        return fitted[run.bits_for(bit_names, "type the rates instead")]

    return Channel(rates(false_alarm, "false-alarm", "false_alarm"), rates(fallout, "fallout", "fallout"))


def _needed(fit: Fit | None, what: str) -> Fit:
    if fit is None:
        flag = what.removesuffix(" rate").replace(" ", "-")
        raise InputError(f"The {what} is missing; give it (--{flag}), or a decoded run to take it from (--from-run).")
    return fit


def _typed_rates(given: RateSource, name: str, bits: int) -> Floats:
    numbers = re.findall(r"[^\s,;]+", given) if isinstance(given, str) else given
    try:
        rates = np.array(numbers, float).ravel()
    except (TypeError, ValueError):
        raise InputError(f"The {name} rate is {quoted(given)}; give a number such as 0.05, or one per bit.") from None
    if len(rates) not in (1, bits):
        raise InputError(
            f"There are {len(rates)} {name} rates for {bits} bits; give one for all or one for each, "
            "with decimal points."
        )
    return np.broadcast_to(rates, bits).copy()


def _abundance(codebook: Codebook, prior: PathLike | None, fit: Fit | None) -> Floats:
    if prior == "uniform":
        return np.ones(len(codebook.names))
    if prior is None:
        run = _needed(fit, "prior")
        fitted = dict(zip(run.codebook.genes.names, run.codebook.genes.total(run.model.prior), strict=True))
        abundance = np.array([fitted.get(name, np.nan) for name in codebook.names], float)
    else:
        abundance = read_prior(Path(prior).expanduser(), codebook)
    missing = np.flatnonzero(np.isnan(abundance) & ~codebook.is_blank)
    if missing.size:
        genes = listed((f"{codebook.names[row]} (codeword {row + 1})" for row in missing), _MOST_NAMED_GENES)
        raise InputError(f"{prior or 'The run'} gives no abundance for {genes}; every gene of the codebook needs one.")
    return np.where(np.isnan(abundance), 0.0, abundance)
