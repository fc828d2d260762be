"""Whether the clearest of the fitted molecules spell words.

The fit has taken their neighbours' light away, and knows where each bit's light lies, so these are cleaner than any
peak. But it leans towards the codebook, so they can judge only the order that it was given.
"""

from typing import NamedTuple

import numpy as np
from scipy.stats import binom

from napari_mfish._core.arrays import Bools
from napari_mfish._core.findings import Check
from napari_mfish._model.soft.molecules import Molecules
from napari_mfish._model.soft.parameters import usual_weight
from napari_mfish._quality.limits import WARNING_LEVEL

_LEAST_EXACT_SHARE = 0.8  # of the clear spots, which spell a codeword when the codebook is right
_FEWEST_EXACT = 2  # spots; noise gives no clear one, and chance makes two of two spell a word once in a hundred times
_CLEAR_GAP = 2.5  # a clear spot's weakest lit bit over its brightest dark bit
_CLEAR_EVENNESS = 0.25  # its weakest over its brightest lit bit
_CLEAR_FLUX = 0.4  # gains, in its weakest lit bit
_CLEAR_SIGNAL = 3.0  # standard deviations, in each lit bit
_CLEAR_SCATTER = 0.45  # widths by which a lit bit may lie off their centre; two overlapping molecules differ by more


class Spelling(NamedTuple):
    clear: int  # spots
    exact: int  # those of them that spell a word

    @property
    def check(self) -> Check:
        """The share that spell no word, and the most that sampling explains."""
        if not self.clear:
            return Check("codebook", 0.0, 1.0)
        fewest = float(binom.ppf(WARNING_LEVEL, self.clear, _LEAST_EXACT_SHARE))
        return Check("codebook", 1 - self.exact / self.clear, 1 - fewest / self.clear)

    @property
    def is_poor(self) -> bool:
        return self.check.figure > self.check.limit

    @property
    def is_good(self) -> bool:
        return self.exact >= max(_FEWEST_EXACT, _LEAST_EXACT_SHARE * self.clear)


def exact_matches(molecules: Molecules, words: Bools, working: Bools) -> Spelling:
    """How many spots plainly light as many bits as a word does, in one place, and how many of those spell one.

    Near misses prove nothing: in a code such as MHD4, any three bits belong to some word.
    """
    weight = usual_weight(words)
    if working.sum() <= weight:
        return Spelling(0, 0)
    flux = molecules.flux[:, working]
    brightest_first = np.argsort(-flux * molecules.seen[:, working], axis=1)
    lit_bits = brightest_first[:, :weight]
    rows = np.arange(len(flux))[:, None]
    lit_flux = flux[rows, lit_bits]
    brightest_dark = flux[rows[:, 0], brightest_first[:, weight]]
    offsets = molecules.offsets[:, working][rows, lit_bits]
    scatter = np.linalg.norm(offsets - offsets.mean(axis=1, keepdims=True), axis=2).max(axis=1, initial=0)
    noise = np.sqrt(molecules.variance[:, working][rows, lit_bits])
    weakest = lit_flux[:, -1]
    is_clear = (
        (weakest > _CLEAR_GAP * brightest_dark)
        & (weakest > _CLEAR_EVENNESS * lit_flux[:, 0])
        & (weakest > _CLEAR_FLUX)
        & (lit_flux > _CLEAR_SIGNAL * noise).all(axis=1)
        & (scatter <= _CLEAR_SCATTER * molecules.width)
    )
    known = {frozenset(np.flatnonzero(word).tolist()) for word in words[:, working]}
    return Spelling(int(is_clear.sum()), sum(frozenset(lit) in known for lit in lit_bits[is_clear].tolist()))
