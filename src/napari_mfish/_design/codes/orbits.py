"""Large codes from symmetry: a code that a group of bit permutations maps to itself is a union of a few orbits.

Two words are far enough apart when they have no `overlap` ones in common, so a code is a packing of such subsets.
"""

from functools import cache
from itertools import combinations
from math import comb
from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_array, csr_array
from scipy.sparse.csgraph import connected_components

from napari_mfish._core.arrays import Bools, Ints

_MOVES = 3000  # of the tabu search
_TABU_MOVES = 7  # a dropped orbit stays out for one to two times this many moves, so that the search does not cycle


class Symmetry(NamedTuple):
    """The maps x -> x + 1 and x -> multiplier * x on `rings` rings of `size` bits each. Bits beyond them stay put."""

    size: int
    rings: int
    multiplier: int
    turns: bool = False  # the second map also moves each ring on to the next

    def generators(self, length: int) -> list[Ints]:
        """Each of the two maps as (length,): where every bit goes."""
        ring, place = np.divmod(np.arange(self.size * self.rings), self.size)
        shifted = ring * self.size + (place + 1) % self.size
        scaled = (ring + self.turns) % self.rings * self.size + place * self.multiplier % self.size
        return [np.append(moved, np.arange(len(moved), length)) for moved in (shifted, scaled)]


def subsets(length: int, size: int) -> Ints:
    """Every set of `size` bits as a rising row, in the order of `_rank`."""
    rows = np.zeros((1, 0), np.int16)
    for count in range(1, size + 1):
        tops = np.arange(count - 1, length - size + count, dtype=np.int16)
        below = [comb(int(top), count - 1) for top in tops]
        rows = np.column_stack([np.concatenate([rows[:number] for number in below]), np.repeat(tops, below)])
    return rows


def symmetric_code(length: int, weight: int, overlap: int, symmetry: Symmetry) -> Ints:
    """(words, weight) the ones of each word of a large code with this symmetry."""
    generators = symmetry.generators(length)
    words = subsets(length, weight)
    word_orbit = _orbits(words, generators)
    subset_orbit = _orbits(subsets(length, overlap), generators)
    _, representatives, sizes = np.unique(word_orbit, return_index=True, return_counts=True)

    # uses[i, j] counts the subsets of orbit j within the words of orbit i.
    within = [words[representatives][:, places] for places in combinations(range(weight), overlap)]
    rows = np.tile(np.arange(len(sizes)), len(within))
    columns = np.concatenate([subset_orbit[_rank(subset)] for subset in within])
    uses = csr_array((sizes[rows], (rows, columns)), shape=(len(sizes), subset_orbit.max() + 1))

    # An orbit that uses a subset twice holds two words that are too close.
    available = np.bincount(subset_orbit)[uses.indices]
    too_close = uses.tocoo().row[uses.data > available]
    valid = np.setdiff1d(np.arange(len(sizes)), too_close)
    packed = valid[_heaviest_packing(uses[valid], sizes[valid])] if len(valid) else valid
    code: Ints = words[np.isin(word_orbit, packed)]
    return code


def _rank(rows: Ints) -> Ints:
    """Where each rising row stands among the subsets of its size."""
    places = range(rows.shape[1])
    table = np.array([[comb(bit, place + 1) for place in places] for bit in range(int(rows.max()) + 1)], float)
    ranks: Ints = table[rows, places].sum(axis=1).astype(int)
    return ranks


def _orbits(rows: Ints, generators: list[Ints]) -> Ints:
    """The number of each row's orbit. `rows` are all the subsets of one size."""
    sources = np.tile(np.arange(len(rows)), len(generators))
    images = np.concatenate([_rank(np.sort(generator[rows], axis=1)) for generator in generators])
    graph = coo_array((np.ones(len(images)), (sources, images)), shape=(len(rows), len(rows)))
    labels: Ints = connected_components(graph)[1]
    return labels


def _heaviest_packing(uses: csr_array, sizes: Ints) -> Bools:
    """Rows with no column in common, by tabu search: add the row that gains most, and drop those in its way."""
    by_column = uses.tocsc()

    @cache
    def conflicts(row: int) -> Ints:
        """The rows that share a column with this one, itself included."""
        columns = uses.indices[uses.indptr[row] : uses.indptr[row + 1]]
        rows = [by_column.indices[by_column.indptr[column] : by_column.indptr[column + 1]] for column in columns]
        return np.unique(np.concatenate(rows))

    rng = np.random.default_rng(0)
    gain = sizes.astype(float)  # each row's size, less the sizes of the chosen rows in its way
    banned_until = np.zeros(len(sizes), int)
    chosen = np.zeros(len(sizes), bool)
    total = 0
    best = chosen.copy()
    best_total = 0
    for move in range(_MOVES):
        allowed_gain = np.where(chosen | (banned_until > move), -np.inf, gain)
        largest_gain = allowed_gain.max()
        if np.isneginf(largest_gain):
            continue
        tied = np.flatnonzero(allowed_gain == largest_gain)
        row = int(tied[rng.integers(len(tied))])
        in_the_way = conflicts(row)
        for dropped in in_the_way[chosen[in_the_way]].tolist():
            chosen[dropped] = False
            banned_until[dropped] = move + _TABU_MOVES + rng.integers(_TABU_MOVES)
            gain[conflicts(dropped)] += sizes[dropped]
        chosen[row] = True
        gain[in_the_way] -= sizes[row]
        total += largest_gain
        if total > best_total:
            best = chosen.copy()
            best_total = total
    return best
