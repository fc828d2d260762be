"""The words that a microscope may read: all of them for a short code, a seeded sample for a long one."""

from dataclasses import dataclass, replace

import numpy as np

from napari_mfish._core.arrays import Bools, Floats
from napari_mfish._design.rates.panel import Panel

_MOST_EXACT_SCORES = 2**29  # reads x words: 20 bits with 512 words, a few seconds
_MOST_EXACT_BITS = 20
_QUICK_EXACT_SCORES = 2**24
_SAMPLED_SCORES = 2**28
_MOST_SAMPLES = 400_000
_BATCHES = 10


@dataclass(frozen=True, eq=False)
class Reads:
    """Reads in independent batches, whose scatter gives the sampling error. An enumeration is one batch."""

    batches: tuple[Bools, ...]  # each (reads, bits)
    draws: Floats | None  # (words,) how many reads each word sent to each batch; None for an enumeration

    def __len__(self) -> int:
        return sum(len(batch) for batch in self.batches)

    def where(self, keep: Bools) -> "Reads":
        """The subset that a mask over all batches selects. Rates on it are conditional on falling in it."""
        masks = np.split(keep, np.cumsum([len(batch) for batch in self.batches])[:-1])
        return replace(self, batches=tuple(batch[mask] for batch, mask in zip(self.batches, masks, strict=True)))


def reads_for(panel: Panel, *, samples: int | None = None, seed: int = 0) -> Reads:
    """Every read if the code is short enough and no number of `samples` is asked for; else a sample."""
    size, bits = panel.words.shape
    if samples is None and bits <= _MOST_EXACT_BITS and size << bits <= _MOST_EXACT_SCORES:
        return Reads((all_reads(bits),), None)
    return sampled_reads(panel, samples or min(_MOST_SAMPLES, _SAMPLED_SCORES // size), seed)


def quick_reads(panel: Panel, per_word: int, seed: int) -> Reads:
    """For work that goes over the reads many times: a smaller sample, and an enumeration only up to about 16 bits."""
    size, bits = panel.words.shape
    samples = None if size << bits <= _QUICK_EXACT_SCORES else min(per_word * size, _SAMPLED_SCORES // size)
    return reads_for(panel, samples=samples, seed=seed)


def all_reads(bits: int) -> Bools:
    """Row i spells i in binary, the first bit being the highest."""
    numbers = np.arange(2**bits, dtype=">u4").view(np.uint8).reshape(-1, 4)
    return np.unpackbits(numbers, axis=1)[:, 32 - bits :].astype(bool)


def sampled_reads(panel: Panel, samples: int, seed: int) -> Reads:
    """About `samples` reads, and at least one from every word in every batch.

    Most are spread evenly over the words, since a rare gene's rates count as much as any other's.
    """
    rng = np.random.default_rng(seed)
    shares = 0.75 / len(panel.words) + 0.25 * panel.prior
    draws = np.maximum(1, np.round(shares * samples / _BATCHES)).astype(int)
    chances = np.repeat(panel.channel.chance_of_one(panel.words), draws, axis=0)
    return Reads(tuple(rng.random(chances.shape) < chances for _ in range(_BATCHES)), draws.astype(float))
