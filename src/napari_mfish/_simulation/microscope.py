"""Images of the specimen, as a drifting microscope with a noisy camera takes them."""

from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from napari_mfish._core.arrays import Floats, Ints
from napari_mfish._core.experiment import Bit, Field, Stain
from napari_mfish._simulation.camera import Camera
from napari_mfish._simulation.chance import Stream
from napari_mfish._simulation.glow import Glow
from napari_mfish._simulation.hybridisation import kept_under_bubbles, probes_present
from napari_mfish._simulation.knobs import Scene
from napari_mfish._simulation.motion import Motion, Pose, field_corner
from napari_mfish._simulation.tissue import Lights, Tissue

_HALO_WIDTH = 2.5  # in spot widths
_GRANULE_WIDTH = 1.6


class _Source(NamedTuple):
    zyx: Floats
    peaks: Floats  # in focus, in one bit
    width: float  # in spot widths


@dataclass(frozen=True, eq=False)
class Microscope:
    """Takes the same images of a field each time that it is asked, so that none need be kept."""

    scene: Scene
    tissue: Tissue
    lipofuscin: Lights
    camera: Camera
    bits: tuple[Bit, ...]
    gains: Floats  # (bits,)
    seed: int

    def corner(self, fov: int) -> Floats:
        return field_corner(self.scene, fov)

    def origin(self, fov: int) -> tuple[float, float]:
        y, x = self.corner(fov) * self.scene.microns_per_pixel
        return float(x), float(y)

    def files(self, fov: int) -> tuple[Path, ...]:
        return ()

    def shifts(self, fov: int) -> Floats:
        """(bits, 2): how far the field's centre has moved in each bit, as in `AlignedField`."""
        centre = np.subtract(self.scene.shape, 1) / 2
        shifts: Floats = self.positions(fov, centre[None])[0] - centre
        return shifts

    def positions(self, fov: int, yx: Floats) -> Floats:
        return np.stack([pose.place(yx) for pose in self._motion(fov).bits], axis=1)

    def labels(self, fov: int) -> Ints:
        pixels = np.indices(self.scene.shape).reshape(2, -1).T + self.corner(fov)
        return self.tissue.cells.label_at(pixels).reshape(self.scene.shape).astype(np.uint32)

    def load(self, fov: int) -> Field:
        scene = self.scene
        tissue = self.tissue
        expose = self.camera.expose
        corner = self.corner(fov)
        rng = Stream.NOISE.rng(self.seed, fov)
        motion = self._motion(fov)
        reach = motion.reach() if scene.deforms else np.abs([pose.shift for pose in motion.bits]).max()
        glow = Glow(tissue.cells, corner, scene.shape, reach)
        glow_in = glow.deformed if scene.deforms else glow.shifted

        def flat(lights: Lights, pose: Pose, width: float) -> Floats:
            return _draw(scene.shape, pose.place(lights.zyx[:, 1:] - corner), lights.heights[:, 0], width)

        images = []
        for index, pose in enumerate(motion.bits):
            cytoplasm, nucleus = glow_in(pose)
            background = scene.background * (0.3 + 0.7 * cytoplasm - 0.25 * nucleus)
            sources = self._sources(index, corner)
            planes = (background + self._spots(sources, z, pose) for z in range(scene.planes))
            images.append(np.stack([expose(plane, rng) for plane in planes]))

        beads = {}
        stains = []
        for round_, (bead_pose, pose) in enumerate(zip(motion.beads, motion.stains, strict=True)):
            if scene.beads:
                beads[round_] = expose(20 + flat(tissue.beads, bead_pose, 1.5), rng)[None]
            if scene.stain == "every" or (scene.stain == "first" and round_ == 0):
                cytoplasm, nucleus = glow_in(pose)
                light = 10 + 20 * cytoplasm + 300 * nucleus + flat(tissue.chromatin, pose, 2.5)
                stains.append(Stain("DAPI", round_, np.stack([expose(light, rng) for _ in range(scene.planes)])))

        z_microns = tuple(round(z * scene.z_step, 6) for z in range(scene.planes))
        return Field(
            fov, self.bits, tuple(images), beads, tuple(stains), scene.microns_per_pixel, self.origin(fov), z_microns
        )

    def _motion(self, fov: int) -> Motion:
        return Motion(self.scene, self.bits, self.seed, fov)

    def _sources(self, index: int, corner: Floats) -> list[_Source]:
        """Every kind of point that shines in one bit."""
        scene = self.scene
        tissue = self.tissue
        round_ = self.bits[index].round
        mix = np.array([scene.crosstalk * (bit.round == round_) for bit in self.bits], dtype=float)
        mix[index] = 1
        probes = mix @ probes_present(scene, self.bits) * self.gains
        sources = []
        for lights in tissue.molecules, tissue.off_target:
            heights = lights.heights @ probes
            if scene.bubbles:
                heights *= kept_under_bubbles(scene, round_, lights.zyx[:, 1:] - corner)
            sources.append(_Source(lights.zyx, heights, 1))
        sources.append(_Source(tissue.granules.zyx, tissue.granules.heights @ (mix * self.gains), _GRANULE_WIDTH))
        if scene.lipofuscin:
            sources.append(_Source(self.lipofuscin.zyx, self.lipofuscin.heights @ mix, _GRANULE_WIDTH))
        return sources

    def _spots(self, sources: list[_Source], z: int, pose: Pose) -> Floats:
        """The light of every point in one plane of one bit."""
        scene = self.scene
        light = np.zeros(scene.shape)
        for zyx, peaks, width in sources:
            heights = peaks * np.exp(-0.5 * ((zyx[:, 0] - z) * scene.z_step / scene.axial_width) ** 2)
            seen = heights > 1e-3 * scene.brightness
            yx = pose.place(zyx[seen, 1:] - pose.corner)
            heights = heights[seen]
            light += _draw(scene.shape, yx, heights * (1 - scene.halo), width * scene.spot_width)
            if scene.halo:
                light += _draw(scene.shape, yx, heights * scene.halo, _HALO_WIDTH * width * scene.spot_width)
        return light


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
