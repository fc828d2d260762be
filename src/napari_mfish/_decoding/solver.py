"""Finding a tile's molecules: fit those that are known together, subtract them, and seek peaks in what is left."""

from dataclasses import replace
from functools import partial

import numpy as np

from napari_mfish._backends.interface import Backend
from napari_mfish._backends.layout import Array
from napari_mfish._backends.molecules import TileMolecules, decode_table
from napari_mfish._core.arrays import Floats
from napari_mfish._core.results import Spots
from napari_mfish._decoding.field_model import FieldModel
from napari_mfish._decoding.rings import clear_bits, measure_rings
from napari_mfish._imaging.peaks import PeakRule
from napari_mfish._imaging.table_noise import by_brightness
from napari_mfish._imaging.tile_stacks import TileStack, find_stack_peaks
from napari_mfish._imaging.tiles import refine_background
from napari_mfish._model import constants
from napari_mfish._model.soft.fragments import discount_fragments, may_be_fragments
from napari_mfish._model.soft.molecules import Molecules
from napari_mfish._model.soft.parameters import Likelihood
from napari_mfish._model.soft.psf_estimator import Rings


class TileSolver:
    def __init__(self, backend: Backend, stack: TileStack, rule: PeakRule) -> None:
        self._backend = backend
        self._stack = stack
        self._rule = rule
        self._variance = backend.xp.stack([tile.variance for tile in stack.planes])
        self._passes = 0
        self._molecules = TileMolecules(backend, stack.signal, stack.first.spot_width)

    def solve(self, model: FieldModel) -> None:
        """Search until a pass finds few new molecules."""
        known = 0.0
        while self._passes < constants.MOST_PASSES:
            sweeps = 1 if self._passes < constants.SHARP_PASSES else constants.SWEEPS
            self.search(model, sweeps, constants.NEGLIGIBLE_IN_SEARCH)
            new = self._molecules.expected_count() - known
            known += new
            if self._passes > constants.SHARP_PASSES and new <= constants.LEAST_YIELD * known:
                break
        self._sweep(model, constants.NEGLIGIBLE)

    def search(
        self, model: FieldModel, sweeps: int = constants.SWEEPS, negligible: float = constants.NEGLIGIBLE
    ) -> None:
        """One pass: add the peaks of what the known molecules leave unexplained, and fit all of them again."""
        before = self._binned() if self._passes else None
        with self._molecules.subtracted(model.device_optics):
            misfit = 0.0 if before is None else self._refine_background(before, model)
            peaks = self._peaks(self._variance * self._backend.upload(model.likelihood.noise_scale) + misfit, model)
        self._molecules.add(peaks)
        for _ in range(sweeps):
            self._sweep(model, negligible)
        self._passes += 1

    def molecules(self, model: FieldModel, margin: float = 0.0) -> Molecules:
        """Those within `margin` pixels of the tile's window, and the peaks last turned down, placed in their field."""
        molecules = self._discounted(model)
        tile = self._stack.first
        yx = molecules.yx + np.array(tile.origin, np.float32)
        return replace(molecules, yx=yx)[tile.window.holds(yx, margin)]

    def residual(self, model: FieldModel) -> Floats:
        """(z, y, x, bit): the tile without its background and its molecules."""
        with self._molecules.subtracted(model.device_optics):
            return self._backend.download(self._stack.signal).copy()

    def remove_sure(self, model: FieldModel) -> None:
        """Take the light of the molecules that are beyond doubt out of the stack for good. The solver is then spent."""
        with self._molecules.subtracted(model.device_optics, spare=lambda known: known.posterior < constants.SURE):
            rest = self._stack.signal.copy()
        self._stack.signal[...] = rest

    def rings(self, model: FieldModel, most: int) -> Rings:
        """Of up to `most` lit bits. What may be a molecule's fragments stays in the images, since it is its light."""
        fragments = partial(may_be_fragments, model=model.noise_model)
        tile = self._stack.first
        with self._molecules.subtracted(model.device_optics, spare=fragments):
            molecules = self._discounted(model)
            chosen = tile.window.holds(molecules.yx + np.array(tile.origin)) & ~fragments(molecules)
            rows, bits = clear_bits(molecules, chosen, most)
            return measure_rings(self._backend, self._stack, self._variance, molecules[rows], bits, model)

    def _discounted(self, model: FieldModel) -> Molecules:
        planes = len(self._stack.planes)
        return discount_fragments(self._molecules.download(), model.noise_model, model.likelihood, planes)

    def _sweep(self, model: FieldModel, negligible: float) -> None:
        block = self._stack.first.block
        self._molecules.sweep(self._variance, block, model.likelihood, model.device_optics, negligible)

    def _binned(self) -> Array:
        return self._backend.xp.stack(
            [self._backend.bin_pixels(tile.signal, tile.block) for tile in self._stack.planes]
        )

    def _refine_background(self, with_molecules: Array, model: FieldModel) -> Array:
        """While they are subtracted. Gives the binned variance of what their shape leaves of them.

        Of the background's texture, sharpening leaves only a part in a flux.
        """
        without = self._binned()
        for z, tile in enumerate(self._stack.planes):
            texture = refine_background(self._backend, tile, without[z])
            self._variance[z] = tile.variance + texture * (1 - model.device_optics.sharpening) ** 2
        light = with_molecules - without
        return light * light * (constants.RESIDUAL_MISFIT * self._stack.first.block) ** 2

    def _peaks(self, variance: Array, model: FieldModel) -> Array:
        """Their (z, y, x), highest first."""
        width = self._stack.first.spot_width
        if self._passes < constants.SHARP_PASSES:
            width = max(constants.SHARP_FILTER * width, constants.NARROWEST_FILTER)
        return find_stack_peaks(self._backend, self._stack, variance, model.optics.axial_profile, width, self._rule)


def solve_table(backend: Backend, spots: Spots, likelihood: Likelihood) -> Molecules:
    """Another program's spots, each by itself."""
    flux = spots.intensities / likelihood.gain
    noise: Floats = np.ones(flux.shape)
    if len(flux):
        baseline, noise = by_brightness(flux, np.sort(flux, axis=1)[:, -int(likelihood.usual_weight) :].mean(axis=1))
        flux -= baseline
    molecules = decode_table(backend, flux, likelihood.noise_scale * noise**2, likelihood)
    return replace(molecules, z=spots.zyx[:, 0], yx=spots.zyx[:, 1:])
