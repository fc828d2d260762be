"""Images of the specimen, as a drifting microscope with a noisy camera takes them."""

from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from napari_mfish._core.arrays import Floats, Ints
from napari_mfish._core.experiment import Bit, Field, Stain
from napari_mfish._simulation.camera import Camera
from napari_mfish._simulation.compartments import CompartmentMaps
from napari_mfish._simulation.hybridisation import kept_under_bubbles, probes_present
from napari_mfish._simulation.motion import Motion, Pose, colours_of, field_corner
from napari_mfish._simulation.parameters import Scene
from napari_mfish._simulation.point_spread import PointSpread
from napari_mfish._simulation.randomness import Stream
from napari_mfish._simulation.tissue import Emitters, Tissue

# Gaussian sigmas, in spot widths.
_HALO_WIDTH = 2.5
_GRANULE_WIDTH = 1.6
# Gaussian sigmas, in pixels.
_BEAD_WIDTH = 1.5
_CHROMATIN_WIDTH = 2.5

_SPOT_RADIUS = 3.5  # sigmas out to which a spot is drawn; it has fallen to 0.2% there
_FAINTEST_SPOT = 1e-3  # share of the scene's brightness below which a spot is too far out of focus to draw

# Autofluorescence, in shares of the scene's background: everywhere, added by the cytoplasm, and taken by a nucleus.
_AUTOFLUORESCENCE_FLOOR = 0.3
_AUTOFLUORESCENCE_CYTOPLASM = 0.7
_AUTOFLUORESCENCE_NUCLEUS = 0.25

# DAPI, in photons: everywhere, added by the cytoplasm, and added by a nucleus.
_DAPI_FLOOR = 10
_DAPI_CYTOPLASM = 20
_DAPI_NUCLEUS = 300

_BEAD_BACKGROUND = 20  # photons
_Z_DECIMALS = 6  # of a micrometre, so that a plane's position is written as 2.1 and not 2.0999999999999996


class _Spots(NamedTuple):
    """One kind of emitter as one bit shows it."""

    zyx: Floats  # (points, 3) in the tissue
    heights: Floats  # (points,) in photons, when in focus
    width: float  # in spot widths


@dataclass(frozen=True, eq=False)
class Microscope:
    """Takes the same images of a field each time that it is asked, so that none need be kept."""

    scene: Scene
    tissue: Tissue
    lipofuscin: Emitters
    lumps: Emitters
    camera: Camera
    bits: tuple[Bit, ...]
    gains: Floats  # (bits,)
    seed: int

    def corner(self, fov: int) -> Floats:
        """Where a field's first pixel lies in the tissue, as (y, x) in pixels."""
        return field_corner(self.scene, fov)

    def origin(self, fov: int) -> tuple[float, float]:
        """The same as (x, y) in micrometres."""
        y, x = self.corner(fov) * self.scene.microns_per_pixel
        return float(x), float(y)

    def files(self, fov: int) -> tuple[Path, ...]:
        return ()

    def shifts(self, fov: int) -> Floats:
        """(bits, 2): how far the field's centre has moved in each bit, as in `AlignedField`."""
        centre = np.subtract(self.scene.shape, 1) / 2
        shifts: Floats = self.positions(fov, centre[None])[0] - centre
        return shifts

    def z_shifts(self, fov: int) -> Floats:
        """(bits,): how many planes higher each bit shows the tissue than the first does."""
        return np.array([pose.z_shift for pose in self._motion(fov).bits])

    def positions(self, fov: int, yx: Floats) -> Floats:
        """(points, bits, 2): where the points `yx` of the first bit's image lie in each bit's."""
        return np.stack([pose.apply(yx) for pose in self._motion(fov).bits], axis=1)

    def labels(self, fov: int) -> Ints:
        """A field's cells as a (y, x) label image."""
        pixels = np.indices(self.scene.shape).reshape(2, -1).T + self.corner(fov)
        return self.tissue.cells.label_at(pixels).reshape(self.scene.shape).astype(np.uint32)

    def load(self, fov: int) -> Field:
        """Every image of a field. They draw their noise from one generator, so their order decides the pixels."""
        scene = self.scene
        rng = Stream.NOISE.rng(self.seed, fov)
        motion = self._motion(fov)
        reach = motion.reach() if scene.deforms else np.abs([pose.shift for pose in motion.bits]).max()
        maps = CompartmentMaps(self.tissue.cells, self.corner(fov), scene.shape, reach)
        compartments_in = maps.deformed if scene.deforms else maps.shifted

        images = [self._bit_image(bit, pose, compartments_in(pose), rng) for bit, pose in enumerate(motion.bits)]
        beads = {}
        stains = []
        for round_, pose in enumerate(motion.stains):
            if scene.beads:
                beads[round_] = self._bead_image(motion.beads[round_], rng)
            if scene.stain == "every" or (scene.stain == "first" and round_ == 0):
                stains.append(Stain("DAPI", round_, self._dapi_image(pose, compartments_in(pose), rng)))

        z_microns = tuple(round(z * scene.z_step, _Z_DECIMALS) for z in range(scene.planes))
        return Field(
            fov=fov,
            bits=self.bits,
            images=tuple(images),
            beads=beads,
            stains=tuple(stains),
            microns_per_pixel=scene.microns_per_pixel,
            origin=self.origin(fov),
            z_microns=z_microns if scene.states_z_step else None,
        )

    def _motion(self, fov: int) -> Motion:
        return Motion(self.scene, self.bits, self.seed, fov)

    def _bit_image(self, bit: int, pose: Pose, compartments: Floats, rng: np.random.Generator) -> Ints:
        cytoplasm, nucleus = compartments
        share = _AUTOFLUORESCENCE_FLOOR + _AUTOFLUORESCENCE_CYTOPLASM * cytoplasm - _AUTOFLUORESCENCE_NUCLEUS * nucleus
        autofluorescence = self.scene.background * share
        spots = self._spots_of(bit, pose.corner)
        colour = colours_of(self.bits)[bit]
        planes = []
        for z in range(self.scene.planes):
            light = autofluorescence + self._light_in_plane(spots, z - pose.z_shift, pose, colour)
            planes.append(self.camera.expose(light, rng))
        return np.stack(planes)

    def _bead_image(self, pose: Pose, rng: np.random.Generator) -> Ints:
        light = _BEAD_BACKGROUND + self._light_in_focus(self.tissue.beads, pose, _BEAD_WIDTH)
        return self.camera.expose(light, rng)[None]

    def _dapi_image(self, pose: Pose, compartments: Floats, rng: np.random.Generator) -> Ints:
        cytoplasm, nucleus = compartments
        smooth = _DAPI_FLOOR + _DAPI_CYTOPLASM * cytoplasm + _DAPI_NUCLEUS * nucleus
        light = smooth + self._light_in_focus(self.tissue.chromatin, pose, _CHROMATIN_WIDTH)
        return np.stack([self.camera.expose(light, rng) for _ in range(self.scene.planes)])

    def _spots_of(self, bit: int, corner: Floats) -> list[_Spots]:
        """Every kind of point that shines in one bit."""
        scene = self.scene
        tissue = self.tissue
        round_ = self.bits[bit].round
        # The share of each bit's colour that this bit's filter lets through.
        passed = np.array([scene.crosstalk * (other.round == round_) for other in self.bits], dtype=float)
        passed[bit] = 1
        probes = passed @ probes_present(scene, self.bits) * self.gains
        spots = []
        for emitters in tissue.molecules, tissue.non_specific:
            heights = emitters.heights @ probes
            if scene.bubbles:
                heights *= kept_under_bubbles(scene, round_, emitters.zyx[:, 1:] - corner)
            spots.append(_Spots(emitters.zyx, heights, 1))
        spots.append(_Spots(tissue.granules.zyx, tissue.granules.heights @ (passed * self.gains), _GRANULE_WIDTH))
        if scene.lipofuscin:
            spots.append(_Spots(self.lipofuscin.zyx, self.lipofuscin.heights @ passed, _GRANULE_WIDTH))
        if scene.lumps:
            spots.append(_Spots(self.lumps.zyx, self.lumps.heights @ passed, scene.lump_width))
        return spots

    def _light_in_plane(self, spots: list[_Spots], z: float, pose: Pose, colour: int) -> Floats:
        """(y, x): the photons from every point in one bit, with the focus at this `z` of the tissue."""
        scene = self.scene
        if scene.optics is None:
            return self._gaussian_light(spots, z, pose)
        light = np.zeros(scene.shape)
        for zyx, heights, width in spots:
            body = scene.spot_width * np.sqrt(width**2 - 1)  # what would widen a Gaussian spot as much
            spread = PointSpread(scene.optics, scene.optics.wavelengths[colour], scene.microns_per_pixel, body)
            lit = heights > 0
            yx = pose.apply(zyx[lit, 1:] - pose.corner)
            light += spread.draw(scene.shape, yx, (zyx[lit, 0] - z) * scene.z_step, heights[lit])
        return light

    def _gaussian_light(self, spots: list[_Spots], z: float, pose: Pose) -> Floats:
        """The same from spots that fade along z without widening."""
        scene = self.scene
        light = np.zeros(scene.shape)
        for zyx, in_focus, width in spots:
            defocus = (zyx[:, 0] - z) * scene.z_step / scene.axial_width
            heights = in_focus * np.exp(-0.5 * defocus**2)
            visible = heights > _FAINTEST_SPOT * scene.brightness
            yx = pose.apply(zyx[visible, 1:] - pose.corner)
            heights = heights[visible]
            light += draw_gaussians(scene.shape, yx, heights * (1 - scene.halo), width * scene.spot_width)
            if scene.halo:
                light += draw_gaussians(scene.shape, yx, heights * scene.halo, _HALO_WIDTH * width * scene.spot_width)
        return light

    def _light_in_focus(self, emitters: Emitters, pose: Pose, sigma: float) -> Floats:
        """(y, x): the photons from emitters of one channel, whatever their z."""
        yx = pose.apply(emitters.zyx[:, 1:] - pose.corner)
        return draw_gaussians(self.scene.shape, yx, emitters.heights[:, 0], sigma)


def draw_gaussians(shape: tuple[int, int], yx: Floats, heights: Floats, sigma: float | Floats) -> Floats:
    """An image of Gaussian spots at sub-pixel positions. `sigma` is one width for all, or one for each."""
    radius = int(np.ceil(_SPOT_RADIUS * np.max(sigma, initial=0)))
    in_view = ((yx > -radius) & (yx < np.add(shape, radius))).all(axis=1)
    sigmas = np.broadcast_to(sigma, len(yx))[in_view, None, None]
    yx = yx[in_view]
    heights = heights[in_view]

    # A spot is the product of two profiles. These arrays are (spots, y or x, pixels along the profile).
    pixels = np.rint(yx).astype(np.intp)[:, :, None] + np.arange(-radius, radius + 1)
    sizes = np.array(shape)[:, None]
    inside = (pixels >= 0) & (pixels < sizes)
    profiles = np.exp(-0.5 * ((pixels - yx[:, :, None]) / sigmas) ** 2) * inside
    pixels = pixels.clip(0, sizes - 1)

    flat_index = pixels[:, 0, :, None] * shape[1] + pixels[:, 1, None, :]
    patches = (heights[:, None] * profiles[:, 0])[:, :, None] * profiles[:, 1, None, :]
    image = np.bincount(flat_index.ravel(), patches.ravel(), shape[0] * shape[1])
    return image.reshape(shape).astype(float, copy=False)
