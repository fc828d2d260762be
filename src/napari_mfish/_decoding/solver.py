"""Finding a tile's molecules: fit those known together, subtract them, and look again."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Any, Self

import numpy as np

from napari_mfish._backends import layout as at
from napari_mfish._backends.interface import Backend
from napari_mfish._backends.layout import Array, Cells, Likelihood, Molecules
from napari_mfish._core.arrays import Bools, Floats, Ints
from napari_mfish._core.results import Spots
from napari_mfish._decoding.noise_model import NoiseModel
from napari_mfish._imaging.peaks import PeakRule, find_peaks
from napari_mfish._imaging.tiles import Tile, unexplained

LOOKS = 4
_SWEEPS_PER_LOOK = 2
_CELL_SIZE = 7.0  # spot widths; neighbours further apart than this are ignored


@dataclass(frozen=True, eq=False)
class Found:
    """Molecules on the host, placed in their field. The arrays are those of `Molecules`."""

    zyx: Floats
    state: Floats
    words: Ints
    bits: Floats

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        return cls(*(np.concatenate([getattr(part, spec.name) for part in parts]) for spec in fields(cls)))

    def __getitem__(self, chosen: Bools | Ints) -> Self:
        return type(self)(self.zyx[chosen], self.state[chosen], self.words[chosen], self.bits[chosen])

    def __len__(self) -> int:
        return len(self.zyx)

    @property
    def chances(self) -> Floats:
        return self.state[:, at.CHANCE :]


class TileSolver:
    def __init__(self, backend: Backend, tile: Tile, rule: PeakRule) -> None:
        self._backend, self._tile, self._rule = backend, tile, rule
        self._regroup(self._newborn(backend.xp.zeros((0, 2), np.float32)))

    def look(self, likelihood: Likelihood, times: int = 1) -> None:
        """Add the peaks of what the known molecules leave unexplained, and fit all of them again."""
        backend, tile = self._backend, self._tile
        for _ in range(times):
            residual = tile.signal
            if len(self._molecules.state):
                residual = unexplained(backend, tile, self._subtract)
            peaks = find_peaks(backend, tile, residual, self._rule, likelihood.per_bit[at.NOISE_SCALE])
            brightest_first = backend.xp.argsort(-peaks.scores, kind="stable")
            pairs = zip(self._molecules, self._newborn(peaks.yx[brightest_first]), strict=True)
            self._regroup(Molecules(*(backend.xp.concatenate(pair) for pair in pairs)))
            self.settle(likelihood, _SWEEPS_PER_LOOK)

    def settle(self, likelihood: Likelihood, sweeps: int) -> None:
        tile = self._tile
        for _ in range(sweeps):
            self._backend.sweep(tile.signal, tile.variance, tile.block, self._molecules, self._cells, likelihood)
        self._regroup(self._molecules)

    def found(self, slack: float = 0.0) -> Found:
        """The molecules in the tile's window, or within `slack` pixels of it."""
        state, words, bits = (self._backend.download(array) for array in self._molecules)
        yx = state[:, [at.Y, at.X]] + np.array(self._tile.origin, np.float32)
        zyx = np.column_stack([np.full(len(yx), self._tile.window.z, np.float32), yx])
        return Found(zyx, state, words, bits)[self._tile.window.holds(yx, slack)]

    def _subtract(self, stack: Array) -> None:
        self._backend.subtract_molecules(stack, self._molecules, self._cells)

    def _newborn(self, yx: Array) -> Molecules:
        xp, count = self._backend.xp, len(yx)
        state = xp.zeros((count, at.STATE_COLUMNS), np.float32)
        state[:, at.Y], state[:, at.X] = yx[:, 0], yx[:, 1]
        state[:, at.WIDTH], state[:, at.EXISTS] = self._tile.spot_width, 1
        bits = xp.zeros((count, at.BIT_ROWS, self._tile.signal.shape[2]), np.float32)
        return Molecules(state, xp.full((count, at.CANDIDATES), -1, np.int32), bits)

    def _regroup(self, molecules: Molecules) -> None:
        """Drop the molecules that are gone, and sort the others by cell."""
        xp, size = self._backend.xp, round(_CELL_SIZE * self._tile.spot_width)
        rows, columns = (-(-side // size) for side in self._tile.signal.shape[:2])
        alive: Any = xp.nonzero(molecules.state[:, at.EXISTS] >= at.GONE)[0]
        row, column = (molecules.state[alive, axis].astype(np.int32) // size for axis in (at.Y, at.X))
        cell = row * columns + column
        order = xp.argsort(cell, kind="stable")
        starts = xp.searchsorted(cell[order], xp.arange(rows * columns + 1, dtype=np.int32))
        self._molecules = Molecules(*(array[alive[order]] for array in molecules))
        self._cells = Cells(starts.astype(np.int32), rows, columns, size)


def table_posteriors(
    backend: Backend, intensities: Floats, variances: Floats, likelihood: Likelihood
) -> tuple[Floats, Ints, Floats]:
    """`Backend.posteriors` for a table of any length, on the host, with one variance for each bit."""
    count, bits = intensities.shape
    state, words = np.empty((count, at.STATE_COLUMNS), np.float32), np.empty((count, at.CANDIDATES), np.int32)
    lit = np.empty((count, bits), np.float32)
    step, noise = backend.table_rows(bits), backend.upload(variances.astype(np.float32))

    def solve(start: int) -> None:
        rows = slice(start, start + step)
        values = backend.upload(intensities[rows].astype(np.float32, copy=False)) / likelihood.per_bit[at.GAIN]
        solved = backend.posteriors(values, noise, likelihood)
        state[rows], words[rows], lit[rows] = (backend.download(array) for array in solved)

    list(backend.each(solve, range(0, count, step)))
    return state, words, lit


def solve_table(backend: Backend, spots: Spots, model: NoiseModel, likelihood: Likelihood) -> Found:
    variances = model.noise_scale * (spots.noise / model.gain) ** 2
    state, words, lit = table_posteriors(backend, spots.intensities, variances, likelihood)
    bits = np.zeros((len(lit), at.BIT_ROWS, len(variances)), np.float32)
    bits[:, at.VALUE], bits[:, at.VARIANCE], bits[:, at.LIT] = spots.intensities / model.gain, variances, lit
    return Found(spots.zyx, state, words, bits)
