"""Finding a tile's molecules: fit those that are known together, subtract them, and seek peaks in what is left."""

from dataclasses import replace

import numpy as np

from napari_mfish._backends.interface import Backend
from napari_mfish._backends.layout import Array
from napari_mfish._backends.molecules import TileMolecules, decode_table
from napari_mfish._core.results import Spots
from napari_mfish._imaging.peaks import PeakRule, find_peaks
from napari_mfish._imaging.tiles import Tile, refine_background
from napari_mfish._model import constants
from napari_mfish._model.soft.molecules import Molecules
from napari_mfish._model.soft.parameters import Likelihood


class TileSolver:
    def __init__(self, backend: Backend, tile: Tile, rule: PeakRule) -> None:
        self._backend = backend
        self._tile = tile
        self._rule = rule
        self._variance = tile.variance
        self._passes = 0
        self._molecules = TileMolecules(backend, tile.signal, tile.spot_width)

    def solve(self, likelihood: Likelihood) -> None:
        """Search until a pass finds few new molecules."""
        known = 0.0
        while self._passes < constants.MOST_PASSES:
            sweeps = 1 if self._passes < constants.SHARP_PASSES else constants.SWEEPS
            self.search(likelihood, sweeps, constants.NEGLIGIBLE_IN_SEARCH)
            new = self._molecules.expected_count() - known
            known += new
            if self._passes > constants.SHARP_PASSES and new <= constants.LEAST_YIELD * known:
                break
        self._molecules.sweep(self._variance, self._tile.block, likelihood, constants.NEGLIGIBLE)

    def search(
        self, likelihood: Likelihood, sweeps: int = constants.SWEEPS, negligible: float = constants.NEGLIGIBLE
    ) -> None:
        """One pass: add the peaks of what the known molecules leave unexplained, and fit all of them again."""
        misfit = self._subtract_molecules() if self._passes else 0.0
        peaks = self._peaks(self._variance * self._backend.upload(likelihood.noise_scale) + misfit)
        self._molecules.put_back()
        self._molecules.add(peaks)
        for _ in range(sweeps):
            self._molecules.sweep(self._variance, self._tile.block, likelihood, negligible)
        self._passes += 1

    def molecules(self, margin: float = 0.0) -> Molecules:
        """Those within `margin` pixels of the tile's window, and the peaks last turned down, placed in their field."""
        molecules = self._molecules.download()
        window = self._tile.window
        yx = molecules.yx + np.array(self._tile.origin, np.float32)
        return replace(molecules, plane=molecules.plane + window.z, yx=yx)[window.holds(yx, margin)]

    def _subtract_molecules(self) -> Array:
        """Also refines the background in their absence. Gives the binned variance of what a Gaussian leaves of them."""
        tile = self._tile
        before = self._backend.bin_pixels(tile.signal, tile.block)
        self._molecules.subtract()
        after = self._backend.bin_pixels(tile.signal, tile.block)
        self._variance = refine_background(self._backend, tile, after)
        light = before - after
        return light * light * (constants.RESIDUAL_MISFIT * tile.block) ** 2

    def _peaks(self, variance: Array) -> Array:
        """Their (y, x), highest first."""
        tile = self._tile
        width = tile.spot_width
        if self._passes < constants.SHARP_PASSES:
            width = max(constants.SHARP_FILTER * width, constants.NARROWEST_FILTER)
        peaks = find_peaks(self._backend, tile.signal, variance, tile.block, width, self._rule)
        return peaks.yx[self._backend.xp.argsort(-peaks.scores, kind="stable")]


def solve_table(backend: Backend, spots: Spots, likelihood: Likelihood) -> Molecules:
    """Another program's spots, each by itself."""
    variance = likelihood.noise_scale * (spots.noise / likelihood.gain) ** 2
    molecules = decode_table(backend, spots.intensities / likelihood.gain, variance, likelihood)
    return replace(molecules, plane=spots.zyx[:, 0], yx=spots.zyx[:, 1:])
