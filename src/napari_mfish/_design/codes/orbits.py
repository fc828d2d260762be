"""Large codes from symmetry: a code that a group of bit permutations maps to itself is a union of a few orbits.

Two words are far enough apart when they have no `overlap` ones in common, so a code is a packing of such subsets.
"""

from itertools import combinations
from math import comb
from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_array, csr_array
from scipy.sparse.csgraph import connected_components

from napari_mfish._core.arrays import Bools, Ints

_MOVES = 3000
_TABU = 7


class Symmetry(NamedTuple):
    """The maps x -> x + 1 and x -> multiplier * x on `rings` rings of `size` bits each. Bits beyond them stay put."""

    size: int
    rings: int
    multiplier: int
    turns: bool = False  # the second map also moves each ring on to the next

    def generators(self, length: int) -> list[Ints]:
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
    """The ones of each word of a large code with this symmetry."""
    blocks, generators = subsets(length, weight), symmetry.generators(length)
    block_orbit, part_orbit = (_orbits(rows, generators) for rows in (blocks, subsets(length, overlap)))
    _, first, sizes = np.unique(block_orbit, return_index=True, return_counts=True)
    parts = [part_orbit[_rank(blocks[first][:, chosen])] for chosen in combinations(range(weight), overlap)]
    orbit = np.tile(np.arange(len(first)), len(parts))
    uses = csr_array((sizes[orbit], (orbit, np.concatenate(parts))), shape=(len(first), part_orbit.max() + 1))
    # An orbit that uses a subset twice holds two words that are too close.
    too_close = uses.tocoo().row[uses.data > np.bincount(part_orbit)[uses.indices]]
    sound = np.setdiff1d(np.arange(len(first)), too_close)
    packed = sound[_heaviest_packing(uses[sound], sizes[sound])] if len(sound) else sound
    chosen: Ints = blocks[np.isin(block_orbit, packed)]
    return chosen


def _rank(rows: Ints) -> Ints:
    """Where each rising row stands among the subsets of its size."""
    places = range(rows.shape[1])
    table = np.array([[comb(bit, place + 1) for place in places] for bit in range(int(rows.max()) + 1)], float)
    ranks: Ints = table[rows, places].sum(axis=1).astype(int)
    return ranks


def _orbits(rows: Ints, generators: list[Ints]) -> Ints:
    images = np.concatenate([_rank(np.sort(generator[rows], axis=1)) for generator in generators])
    edges = (np.tile(np.arange(len(rows)), len(generators)), images)
    labels: Ints = connected_components(coo_array((np.ones(len(images)), edges), shape=(len(rows),) * 2))[1]
    return labels


def _heaviest_packing(uses: csr_array, sizes: Ints) -> Bools:
    """Rows with no column in common, by tabu search: add the row that gains most, and drop those in its way."""
    rng, users = np.random.default_rng(0), uses.tocsc()
    known: dict[int, Ints] = {}

    def rivals(row: int) -> Ints:
        if row not in known:
            columns = uses.indices[uses.indptr[row] : uses.indptr[row + 1]]
            lists = [users.indices[users.indptr[column] : users.indptr[column + 1]] for column in columns]
            known[row] = np.unique(np.concatenate(lists))
        return known[row]

    gain, banned_until = sizes.astype(float), np.zeros(len(sizes), int)
    chosen = np.zeros(len(sizes), bool)
    best, total, most = chosen.copy(), 0, 0
    for move in range(_MOVES):
        merit = np.where(chosen | (banned_until > move), -np.inf, gain)
        if np.isneginf(top := merit.max()):
            continue
        options = np.flatnonzero(merit == top)
        row = int(options[rng.integers(len(options))])
        for dropped in rivals(row)[chosen[rivals(row)]].tolist():
            chosen[dropped], banned_until[dropped] = False, move + _TABU + rng.integers(_TABU)
            gain[rivals(dropped)] += sizes[dropped]
        chosen[row], total = True, total + top
        gain[rivals(row)] -= sizes[row]
        if total > most:
            best, most = chosen.copy(), total
    return best
