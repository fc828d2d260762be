"""The binary asymmetric channel of D'Alessio et al.: each bit flips on its own, at its own two rates."""

from dataclasses import dataclass

import numpy as np

from napari_mfish._core.arrays import Bools, Floats
from napari_mfish._core.errors import InputError
from napari_mfish._model.constants import LEAST_ERROR_RATE

_LOG_STEPS = 2.0**32  # to a unit; sums of such logarithms are exact in float64


def exact_log(values: Floats) -> Floats:
    """Logarithms rounded so that their sums are exact: equal scores then tie in any order and on any device."""
    with np.errstate(divide="ignore"):
        rounded: Floats = np.round(np.log(np.asarray(values, dtype=np.float64)) * _LOG_STEPS) / _LOG_STEPS
    return rounded


@dataclass(frozen=True, eq=False)
class Channel:
    """The error rates of each bit. Rates of 0.5 and 0.5 make a bit say nothing."""

    false_alarm: Floats  # (bits,) a 0 read as 1
    fallout: Floats  # (bits,) a 1 read as 0

    def __post_init__(self) -> None:
        if len(self.false_alarm) != len(self.fallout):
            raise InputError(
                f"There are {len(self.false_alarm)} false-alarm rates and {len(self.fallout)} fallout rates; "
                "give one of each for every bit."
            )
        for name, rates in (("false-alarm", self.false_alarm), ("fallout", self.fallout)):
            wrong = [(bit, rate) for bit, rate in enumerate(rates, 1) if not 0 <= rate <= 1]
            if wrong:
                everywhere = len(wrong) == len(rates) and len({f"{rate:g}" for rate in rates}) == 1
                found = f"{rates[0]:g}" if everywhere else ", ".join(f"{rate:g} in bit {bit}" for bit, rate in wrong)
                raise InputError(f"The {name} rate is {found}; give a probability from 0 to 1, such as 0.05 for 5%.")

    def only(self, bits: Bools) -> "Channel":
        return Channel(np.asarray(self.false_alarm)[bits], np.asarray(self.fallout)[bits])

    def chance_of_one(self, words: Bools) -> Floats:
        """How likely each bit of each word is to be read as 1."""
        return np.where(words, 1 - np.asarray(self.fallout, float), np.asarray(self.false_alarm, float))

    def log_likelihood_terms(self, words: Bools) -> tuple[Floats, Floats]:
        """`weights` (bits, words) and `offsets` (words,), such that for a read x and a word c

        log P(x | c) = SUM_b log P(x_b | c_b) = x @ weights + offsets
        """
        false_alarm = np.asarray(self.false_alarm, float)
        fallout = np.asarray(self.fallout, float)
        if_one = np.where(words, _log_rate(1 - fallout), _log_rate(false_alarm))
        if_zero = np.where(words, _log_rate(fallout), _log_rate(1 - false_alarm))
        return np.ascontiguousarray((if_one - if_zero).T), if_zero.sum(axis=1)


def _log_rate(rate: Floats) -> Floats:
    return exact_log(np.maximum(rate, LEAST_ERROR_RATE))
