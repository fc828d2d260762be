"""Images of the specimen, as a drifting microscope with a noisy camera takes them."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from napari_mfish._core.arrays import Floats, Ints
from napari_mfish._core.experiment import Bit, Field, Stain
from napari_mfish._simulation.knobs import Drift, Scene
from napari_mfish._simulation.tissue import Lights, Tissue

_HALO_WIDTH = 2.5  # in spot widths
_GRANULE_WIDTH = 1.6
_GLOW_STEP = 2  # the cells' glow is smooth, so it is computed on a coarser grid


@dataclass(frozen=True, eq=False)
class Microscope:
    """Takes the same images of a field each time that it is asked, so that none need be kept."""

    scene: Scene
    tissue: Tissue
    bits: tuple[Bit, ...]
    gains: Floats  # (bits,)
    seed: int

    def corner(self, fov: int) -> Floats:
        """Where a field's first pixel lies in the tissue, as (y, x)."""
        stride = np.subtract(self.scene.shape, self.scene.overlap)
        return np.multiply(divmod(fov, self.scene.grid[1]), stride, dtype=float)

    def origin(self, fov: int) -> tuple[float, float]:
        y, x = self.corner(fov) * self.scene.microns_per_pixel
        return float(x), float(y)

    def files(self, fov: int) -> tuple[Path, ...]:
        return ()

    def shifts(self, fov: int) -> Floats:
        """(bits, 2): how far the field's centre has moved in each bit, as in `AlignedField`."""
        rounds = [bit.round for bit in self.bits]
        shifts: Floats = self._drifts(fov)[1][rounds] + np.outer(self._colours(), self.scene.chromatic_shift)
        return shifts

    def labels(self, fov: int) -> Ints:
        pixels = np.indices(self.scene.shape).reshape(2, -1).T + self.corner(fov)
        return self.tissue.cells.label_at(pixels).reshape(self.scene.shape).astype(np.uint32)

    def load(self, fov: int) -> Field:
        scene, tissue, corner = self.scene, self.tissue, self.corner(fov)
        rng = np.random.default_rng([self.seed, fov, 1])
        bead_drifts, tissue_drifts = self._drifts(fov)
        shifts = self.shifts(fov)
        glow = _Glow(tissue, corner, scene.shape, reach=np.abs(shifts).max())

        def flat(lights: Lights, shift: Floats, width: float) -> Floats:
            return _draw(scene.shape, lights.zyx[:, 1:] - corner + shift, lights.heights[:, 0], width)

        images = []
        for index, shift in enumerate(shifts):
            cytoplasm, nucleus = glow.seen(shift)
            background = scene.background * (0.3 + 0.7 * cytoplasm - 0.25 * nucleus)
            planes = (background + self._spots(index, z, corner, shift) for z in range(scene.planes))
            images.append(np.stack([self._expose(plane, rng) for plane in planes]))

        beads, stains = {}, []
        for round_, (bead_drift, drift) in enumerate(zip(bead_drifts, tissue_drifts, strict=True)):
            if scene.beads:
                beads[round_] = self._expose(20 + flat(tissue.beads, bead_drift, 1.5), rng)[None]
            if scene.stain == "every" or (scene.stain == "first" and round_ == 0):
                cytoplasm, nucleus = glow.seen(drift)
                light = 10 + 20 * cytoplasm + 300 * nucleus + flat(tissue.chromatin, drift, 2.5)
                stains.append(Stain("DAPI", round_, np.stack([self._expose(light, rng) for _ in range(scene.planes)])))

        z_microns = tuple(round(z * scene.z_step, 6) for z in range(scene.planes))
        return Field(
            fov, self.bits, tuple(images), beads, tuple(stains), scene.microns_per_pixel, self.origin(fov), z_microns
        )

    def _colours(self) -> list[int]:
        """Each bit's place in its round."""
        rounds = [bit.round for bit in self.bits]
        return [index - rounds.index(round_) for index, round_ in enumerate(rounds)]

    def _drifts(self, fov: int) -> tuple[Floats, Floats]:
        """(rounds, 2) for the beads, and for the tissue."""
        rng = np.random.default_rng([self.seed, fov, 2])
        shape = (self.bits[-1].round + 1, 2)

        def path(drift: Drift) -> Floats:
            moves = rng.normal(0, drift, shape) if np.ndim(drift) == 0 else np.reshape(drift, shape).astype(float)
            from_first: Floats = moves - moves[0]
            return from_first

        shown = path(self.scene.drift)
        return shown, shown + path(self.scene.hidden_drift)

    def _spots(self, index: int, z: int, corner: Floats, shift: Floats) -> Floats:
        """The light of every point in one plane of one bit."""
        scene, tissue = self.scene, self.tissue
        centre = np.subtract(scene.shape, 1) / 2
        zoom = 1 + scene.chromatic_magnification * self._colours()[index]
        mix = np.array([scene.crosstalk * (bit.round == self.bits[index].round) for bit in self.bits])
        mix[index] = 1
        light = np.zeros(scene.shape)
        for lights, width in (tissue.molecules, 1), (tissue.off_target, 1), (tissue.granules, _GRANULE_WIDTH):
            focus = np.exp(-0.5 * ((lights.zyx[:, 0] - z) * scene.z_step / scene.axial_width) ** 2)
            heights = lights.heights @ (mix * self.gains) * focus
            seen = heights > 1e-3 * scene.brightness
            yx, heights = (lights.zyx[seen, 1:] - corner - centre) * zoom + centre + shift, heights[seen]
            light += _draw(scene.shape, yx, heights * (1 - scene.halo), width * scene.spot_width)
            if scene.halo:
                light += _draw(scene.shape, yx, heights * scene.halo, _HALO_WIDTH * width * scene.spot_width)
        return light

    def _expose(self, light: Floats, rng: np.random.Generator) -> Ints:
        electrons = rng.poisson(light.clip(0)) + self.scene.read_noise * rng.standard_normal(light.shape, np.float32)
        counts: Floats = np.rint(self.scene.camera_offset + self.scene.camera_gain * electrons)
        return counts.clip(0, np.iinfo(np.uint16).max).astype(np.uint16)


class _Glow:
    """The cytoplasm and the nuclei of one field, computed once and moved with each round."""

    def __init__(self, tissue: Tissue, corner: Floats, shape: tuple[int, int], reach: float) -> None:
        self._shape = shape
        self._border = np.ceil(reach) + 2 * _GLOW_STEP
        axes = (np.arange(-self._border, size + self._border, _GLOW_STEP) for size in shape)
        grid = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1)
        _, cytoplasm, nucleus = tissue.cells.at(grid.reshape(-1, 2) + corner)
        self._maps = np.stack([cytoplasm, nucleus], dtype=np.float32).reshape(2, *grid.shape[:2])

    def seen(self, shift: Floats) -> Floats:
        maps: Floats = self._maps
        for size, move in zip(self._shape, shift, strict=True):
            below, share = np.divmod((np.arange(size) - move + self._border) / _GLOW_STEP, 1)
            row, weight = below.astype(np.intp), share.astype(np.float32)[:, None]
            maps = (maps[:, row] * (1 - weight) + maps[:, row + 1] * weight).swapaxes(1, 2)  # the other axis is next
        return maps


def _draw(shape: tuple[int, int], yx: Floats, heights: Floats, width: float) -> Floats:
    """Gaussian spots at sub-pixel positions."""
    reach = int(np.ceil(3.5 * width))
    near = ((yx > -reach) & (yx < np.add(shape, reach))).all(axis=1)
    yx, heights = yx[near], heights[near]
    pixels = np.rint(yx).astype(np.intp)[:, :, None] + np.arange(-reach, reach + 1)
    limits = np.array(shape)[:, None]
    profiles = np.exp(-0.5 * ((pixels - yx[:, :, None]) / width) ** 2) * ((pixels >= 0) & (pixels < limits))
    pixels = pixels.clip(0, limits - 1)
    flat = pixels[:, 0, :, None] * shape[1] + pixels[:, 1, None, :]
    light = (heights[:, None] * profiles[:, 0])[:, :, None] * profiles[:, 1, None, :]
    return np.bincount(flat.ravel(), light.ravel(), shape[0] * shape[1]).reshape(shape).astype(float, copy=False)
