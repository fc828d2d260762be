"""The words that a microscope may read: all of them for a short code, a seeded sample for a long one."""

from dataclasses import dataclass, replace

import numpy as np

from napari_mfish._core.arrays import Bools, Floats
from napari_mfish._design.rates.panel import Panel

# A score is the likelihood of one read under one word, so the work is reads x words.
_MOST_EXACT_SCORES = 2**29  # 20 bits with 512 words, a few seconds
_MOST_EXACT_BITS = 20  # a million reads, all held in memory
_QUICK_EXACT_SCORES = 2**24  # 16 bits with 256 words
_SAMPLED_SCORES = 2**28  # so that a sample takes less time than the longest enumeration
_MOST_SAMPLES = 400_000  # reads
_BATCHES = 10  # of a sample, for its standard errors
_EVEN_SHARE = 0.75  # of a sample is spread evenly over the words; the rest follows the prior


@dataclass(frozen=True, eq=False)
class Reads:
    """Reads in independent batches, whose scatter gives the sampling error. An enumeration is one batch."""

    batches: tuple[Bools, ...]  # each (reads, bits)
    draws: Floats | None  # (words,) how many reads each word sent to each batch; None for an enumeration

    def __len__(self) -> int:
        return sum(len(batch) for batch in self.batches)

    def where(self, keep: Bools) -> "Reads":
        """The subset that a mask over all batches selects. Rates on it are conditional on falling in it."""
        ends = np.cumsum([len(batch) for batch in self.batches])
        masks = np.split(keep, ends[:-1])
        return replace(self, batches=tuple(batch[mask] for batch, mask in zip(self.batches, masks, strict=True)))


def reads_for(panel: Panel, *, samples: int | None = None, seed: int = 0) -> Reads:
    """Every read if the code is short enough and no number of `samples` is asked for; else a sample."""
    size, bits = panel.words.shape
    if samples is None and bits <= _MOST_EXACT_BITS and size * 2**bits <= _MOST_EXACT_SCORES:
        return Reads((all_reads(bits),), None)
    return sampled_reads(panel, samples or min(_MOST_SAMPLES, _SAMPLED_SCORES // size), seed)


def quick_reads(panel: Panel, per_word: int, seed: int) -> Reads:
    """For work that goes over the reads many times: a smaller sample, and an enumeration only up to about 16 bits."""
    size, bits = panel.words.shape
    samples = None if size * 2**bits <= _QUICK_EXACT_SCORES else min(per_word * size, _SAMPLED_SCORES // size)
    return reads_for(panel, samples=samples, seed=seed)


def all_reads(bits: int) -> Bools:
    """Row i spells i in binary, the first bit being the highest."""
    big_endian_bytes = np.arange(2**bits, dtype=">u4").view(np.uint8).reshape(2**bits, -1)
    return np.unpackbits(big_endian_bytes, axis=1)[:, -bits:].astype(bool)


def sampled_reads(panel: Panel, samples: int, seed: int) -> Reads:
    """About `samples` reads, and at least one from every word in every batch.

    Most are spread evenly over the words, since a rare gene's rates count as much as any other's.
    """
    rng = np.random.default_rng(seed)
    shares = _EVEN_SHARE / len(panel.words) + (1 - _EVEN_SHARE) * panel.prior
    draws = np.maximum(1, np.round(shares * samples / _BATCHES)).astype(int)
    probability_of_one = np.repeat(panel.channel.chance_of_one(panel.words), draws, axis=0)  # (reads, bits)
    batches = tuple(rng.random(probability_of_one.shape) < probability_of_one for _ in range(_BATCHES))
    return Reads(batches, draws.astype(float))
