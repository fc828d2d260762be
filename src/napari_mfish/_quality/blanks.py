"""The blanks: words that no probe carries, so that each of their calls is an error."""

from scipy.special import bdtrc

from napari_mfish._core.arrays import Bools
from napari_mfish._quality import limits


def too_many_blanks(blank_calls: int, gene_calls: int, is_blank: Bools) -> bool:
    """Whether the blank rate is above HIGHEST_BLANK_RATE by more than sampling explains, in a binomial test."""
    tolerated = limits.HIGHEST_BLANK_RATE * is_blank.sum()
    share = tolerated / (tolerated + (~is_blank).sum())
    if not blank_calls or share >= 1:
        return False
    return bool(bdtrc(blank_calls - 1, blank_calls + gene_calls, share) < limits.WARNING_LEVEL)
