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
from napari_mfish._imaging.tiles import Tile, refine_background

_SHARP_LOOKS = 2  # these tell close bright molecules apart; the later ones, with a matched filter, find the faint
_MOST_LOOKS = 7
_LEAST_YIELD = 0.03  # new molecules for each known one, for another look to be worth its time
_NEGLIGIBLE_WHILE_LOOKING = 0.03  # unlikely words hardly move a molecule; the last sweep weighs them for the posterior
_LEFTOVER = 0.3  # of a molecule's light: what a Gaussian leaves of it is no new peak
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
        rows = np.arange(len(self))[chosen]  # `take` copies whole rows, several times as fast as indexing
        return type(self)(*(getattr(self, spec.name).take(rows, axis=0) for spec in fields(self)))

    def __len__(self) -> int:
        return len(self.zyx)

    @property
    def chances(self) -> Floats:
        return self.state[:, at.CHANCE :]


class TileSolver:
    def __init__(self, backend: Backend, tile: Tile, rule: PeakRule) -> None:
        self._backend, self._tile, self._rule = backend, tile, rule
        self._variance, self._looks = tile.variance, 0
        self._regroup(self._newborn(backend.xp.zeros((0, 2), np.float32)))

    def solve(self, likelihood: Likelihood) -> None:
        rough, known = likelihood._replace(shared=likelihood.shared.copy()), 0.0
        rough.shared[at.NEGLIGIBLE] = _NEGLIGIBLE_WHILE_LOOKING
        while self._looks < _MOST_LOOKS:
            self.look(rough, sweeps=1 if self._looks < _SHARP_LOOKS else 2)
            before, known = known, float(self._backend.download(self._molecules.state[:, at.CHANCE]).sum())
            if self._looks > _SHARP_LOOKS and known - before <= _LEAST_YIELD * known:
                break
        self._sweep(likelihood)

    def look(self, likelihood: Likelihood, sweeps: int = 2) -> None:
        """Add the peaks of what the known molecules leave unexplained, and fit all of them again."""
        backend, tile = self._backend, self._tile
        leftover = 0.0
        if self._looks:
            self._regroup(self._molecules)
            before = backend.bin_pixels(tile.signal, tile.block)
            backend.subtract_molecules(tile.signal, self._molecules, self._cells)
            after = backend.bin_pixels(tile.signal, tile.block)
            self._variance = refine_background(backend, tile, after)
            light = before - after
            leftover = light * light * (_LEFTOVER * tile.block) ** 2
        variance = self._variance * likelihood.per_bit[at.NOISE_SCALE] + leftover
        width = max(tile.spot_width / 2, 0.6) if self._looks < _SHARP_LOOKS else tile.spot_width
        peaks = find_peaks(backend, tile.signal, variance, tile.block, width, self._rule)
        backend.subtract_molecules(tile.signal, self._molecules._replace(bits=-self._molecules.bits), self._cells)
        newborn = self._newborn(peaks.yx[backend.xp.argsort(-peaks.scores, kind="stable")])
        self._regroup(Molecules(*(backend.xp.concatenate(pair) for pair in zip(self._molecules, newborn, strict=True))))
        for _ in range(sweeps):
            self._sweep(likelihood)
        self._looks += 1

    def found(self, slack: float = 0.0) -> Found:
        """The molecules in the tile's window, or within `slack` pixels of it, and the peaks last turned down."""
        state, words, bits = (self._backend.download(array) for array in self._molecules)
        yx = state[:, [at.Y, at.X]] + np.array(self._tile.origin, np.float32)
        zyx = np.column_stack([np.full(len(yx), self._tile.window.z, np.float32), yx])
        return Found(zyx, state, words, bits)[self._tile.window.holds(yx, slack)]

    def _sweep(self, likelihood: Likelihood) -> None:
        tile = self._tile
        self._backend.sweep(tile.signal, self._variance, tile.block, self._molecules, self._cells, likelihood)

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
        row, column = (molecules.state[:, axis].astype(np.int32) // size for axis in (at.Y, at.X))
        alive: Any = xp.nonzero(molecules.state[:, at.EXISTS] >= at.GONE)[0]
        cell = (row * columns + column)[alive]
        order = xp.argsort(cell, kind="stable")
        starts = xp.searchsorted(cell[order], xp.arange(rows * columns + 1, dtype=np.int32))
        kept = alive[order]
        self._molecules = Molecules(*(array.take(kept, axis=0) for array in molecules))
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
