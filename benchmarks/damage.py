"""Ways in which an experiment goes wrong, each at several strengths, up to beyond repair."""

import io
from collections.abc import Callable, Collection
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from PIL import Image
from scipy import ndimage
from skimage.morphology import disk

from napari_mfish._core.experiment import Field
from napari_mfish._core.settings import DecodingSettings, DetectionSettings, Settings
from napari_mfish._simulation.scene import Optics

SPOT_WIDTH = 1.3  # px, of the specks that are added
SPOT_QUANTILE = 0.999  # of a bit's pixels: about the peak of a molecule
FLAP_CURVATURE = 0.3  # of a tear's edge, as a share of the field

# Given a bit's (z, y, x) volume and a generator that the bits of one round share, returns a new volume.
Change = Callable[[np.ndarray, np.random.Generator], np.ndarray]


@dataclass(frozen=True)
class Damage:
    """A strength is given to one of the three functions. Only `images` can damage another simulator's output."""

    unit: str
    strengths: tuple[Any, ...]
    images: Callable[[Field, Any], Field] | None = None
    scene: Callable[[Any], dict[str, Any]] | None = None  # changes to the simulator's scene
    settings: Callable[[Any], Settings] | None = None
    needs: dict[str, Any] = field(default_factory=dict)  # of the scene, whatever the strength


def in_rounds(field: Field, change: Change, rounds: Collection[int] | None = None, beads: bool = False) -> Field:
    """Changes the bits of these rounds, or of all. Rounds count around the experiment's own number of them."""
    count = 1 + max(bit.round for bit in field.bits)
    chosen = range(count) if rounds is None else {index % count for index in rounds}

    def changed(volume: Any, index: int) -> Any:
        if index not in chosen:
            return volume
        return change(pixels(volume), np.random.default_rng([field.fov, index])).astype(np.float32)

    images = tuple(changed(volume, bit.round) for volume, bit in zip(field.images, field.bits, strict=True))
    moved_beads = {index: changed(volume, index) for index, volume in field.beads.items()} if beads else field.beads
    return replace(field, images=images, beads=moved_beads)


def pixels(volume: Any) -> np.ndarray:
    return np.array([volume[z, :, :] for z in range(volume.shape[0])], np.float32)


def later_half(field: Field) -> range:
    count = 1 + max(bit.round for bit in field.bits)
    return range(count // 2, count)


def displaced(volume: np.ndarray, by: np.ndarray) -> np.ndarray:
    """`by` is (2, y, x), in pixels."""
    sources = np.indices(volume.shape[1:]) + by
    return np.array([ndimage.map_coordinates(plane, sources, order=3, mode="reflect") for plane in volume])


def smooth_noise(rng: np.random.Generator, shape: tuple[int, ...], length: float) -> np.ndarray:
    noise = ndimage.gaussian_filter(rng.normal(size=shape), length, mode="wrap")
    return noise / noise.std()


def flap(shape: tuple[int, ...]) -> np.ndarray:
    """The part of a field beyond a curved line: a little under half."""
    y, x = np.indices(shape) / np.reshape(shape, (2, 1, 1))
    return x > 0.5 + FLAP_CURVATURE * (y - 0.5) ** 2


def specks(rng: np.random.Generator, shape: tuple[int, ...], density: float) -> np.ndarray:
    """Spots with a peak of about 1."""
    points = (rng.random(shape) < density) * rng.lognormal(0, 0.4, shape)
    return 2 * np.pi * SPOT_WIDTH**2 * ndimage.gaussian_filter(points, SPOT_WIDTH)


def spot_height(volume: np.ndarray) -> float:
    return float(np.quantile(volume, SPOT_QUANTILE) - np.median(volume))


def blurred(volume: np.ndarray, kernel: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """With the noise put back that blurring takes out."""
    noise = np.median(np.abs(np.diff(volume, axis=2)))  # about one standard deviation
    smooth = ndimage.convolve(volume, kernel[None] / kernel.sum(), mode="reflect")
    return smooth + rng.normal(0, noise, volume.shape)


def turn(field: Field, degrees: float) -> Field:
    def change(volume: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        return ndimage.rotate(volume, degrees, axes=(1, 2), reshape=False, mode="reflect")

    return in_rounds(field, change, later_half(field), beads=True)


def warp(field: Field, distance: float, length: float = 50.0) -> Field:
    def change(volume: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        return displaced(volume, distance * np.array([smooth_noise(rng, volume.shape[1:], length) for _ in "yx"]))

    return in_rounds(field, change, {bit.round for bit in field.bits} - {0})


def tear(field: Field, distance: float) -> Field:
    def change(volume: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        return displaced(volume, np.multiply.outer([0.6 * distance, -0.8 * distance], flap(volume.shape[1:])))

    return in_rounds(field, change, later_half(field))


def lift_off(field: Field, rounds: int) -> Field:
    def change(volume: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        noise = np.median(np.abs(np.diff(volume, axis=2)))
        return np.where(flap(volume.shape[1:]), rng.normal(np.quantile(volume, 0.1), noise, volume.shape), volume)

    return in_rounds(field, change, range(-rounds, 0))


def defocus(field: Field, radius: int, rounds: Collection[int] | None = None) -> Field:
    return in_rounds(field, lambda volume, rng: blurred(volume, disk(radius).astype(float), rng), rounds)


def smear(field: Field, length: int) -> Field:
    return in_rounds(field, lambda volume, rng: blurred(volume, np.ones((1, length)), rng))


def ghost(field: Field, distance: int) -> Field:
    return in_rounds(field, lambda volume, rng: 0.6 * volume + 0.4 * np.roll(volume, distance, axis=1))


def saturate(field: Field, share: float) -> Field:
    return in_rounds(field, lambda volume, rng: np.minimum(volume, np.quantile(volume, 1 - share)))


def coarsen(field: Field, steps: float) -> Field:
    """As when a dim 16-bit image is saved with 8 bits."""
    return in_rounds(field, lambda volume, rng: np.rint(volume / spot_height(volume) * steps))


def foreign_rounds(field: Field, count: int) -> Field:
    """Turned over, they show other tissue."""
    return in_rounds(field, lambda volume, rng: volume[:, ::-1, ::-1], range(1, 1 + count), beads=True)


def repeat_rounds(field: Field, count: int) -> Field:
    """The fluidics stall, so the last rounds show the one before them again."""
    last = max(bit.round for bit in field.bits) - count
    kept = {bit.colour: volume for bit, volume in zip(field.bits, field.images, strict=True) if bit.round == last}
    images = [kept[bit.colour] if bit.round > last else own for bit, own in zip(field.bits, field.images, strict=True)]
    beads = {index: field.beads[min(index, last)] for index in field.beads}
    return replace(field, images=tuple(images), beads=beads)


def shift_colour(field: Field, distance: float) -> Field:
    first = field.bits[0].colour
    images = [
        volume if bit.colour == first else ndimage.shift(pixels(volume), (0, distance, distance / 2), mode="reflect")
        for bit, volume in zip(field.bits, field.images, strict=True)
    ]
    return replace(field, images=tuple(images))


def add_dirt(field: Field, density: float, bits: int = 5) -> Field:
    """Specks on the coverslip or the camera, which stay where they are and each show in about so many bits."""
    rng = np.random.default_rng(0)  # the same in every field
    shape = field.images[0].shape[1:]
    heights = (rng.random(shape) < density) * rng.lognormal(0, 0.4, shape)
    images = []
    for volume in map(pixels, field.images):
        shown = heights * (rng.random(shape) < bits / len(field.bits))
        images.append(
            volume + spot_height(volume) * 2 * np.pi * SPOT_WIDTH**2 * ndimage.gaussian_filter(shown, SPOT_WIDTH)
        )
    return replace(field, images=tuple(image.astype(np.float32) for image in images))


def add_precipitate(field: Field, density: float) -> Field:
    """Specks that come with a round's buffer, and shine in all its colours."""
    return in_rounds(field, lambda volume, rng: volume + spot_height(volume) * specks(rng, volume.shape[1:], density))


def add_stripes(field: Field, height: float) -> Field:
    def change(volume: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        rows = rng.normal(size=(volume.shape[1], 1))
        columns = np.random.default_rng(0).normal(size=volume.shape[2])
        return volume + height * spot_height(volume) * (rows + columns)

    return in_rounds(field, change)


def stick_planes(field: Field, count: int) -> Field:
    """The z stage sticks, so the last planes show the one before them again."""
    return in_rounds(field, lambda volume, rng: volume[np.arange(len(volume)).clip(0, len(volume) - 1 - count)])


def reverse_planes(field: Field, rounds: int) -> Field:
    return in_rounds(field, lambda volume, rng: volume[::-1], range(1, 2 * rounds, 2))


def magnify(field: Field, share: float) -> Field:
    def change(volume: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        from_centre = np.indices(volume.shape[1:]) - np.reshape(volume.shape[1:], (2, 1, 1)) / 2
        return displaced(volume, -share * from_centre)

    return in_rounds(field, change, later_half(field))


def jitter_rows(field: Field, distance: float) -> Field:
    def change(volume: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        across = distance * smooth_noise(rng, volume.shape[1:2], 3)[:, None] * np.ones(volume.shape[2])
        return displaced(volume, np.array([0 * across, across]))

    return in_rounds(field, change)


def tear_first_round(field: Field, distance: float) -> Field:
    """The tissue settles after the first round, in whose frame the positions are given."""

    def change(volume: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        return displaced(volume, np.multiply.outer([distance, 0], flap(volume.shape[1:])))

    return in_rounds(field, change, {bit.round for bit in field.bits} - {0})


def flicker(field: Field, share: float) -> Field:
    def change(volume: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        return volume + 4 * spot_height(volume) * (rng.random(volume.shape) < share)

    return in_rounds(field, change)


def sharpen(field: Field, amount: float) -> Field:
    def change(volume: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        return volume + amount * (volume - ndimage.gaussian_filter(volume, (0, SPOT_WIDTH, SPOT_WIDTH)))

    return in_rounds(field, change)


def denoise(field: Field, side: int) -> Field:
    return in_rounds(field, lambda volume, rng: ndimage.median_filter(volume, (1, side, side)))


def compress(field: Field, quality: int) -> Field:
    def through_jpeg(plane: np.ndarray) -> np.ndarray:
        file = io.BytesIO()
        Image.fromarray((255 * plane / plane.max()).clip(0).astype(np.uint8)).save(file, "JPEG", quality=quality)
        return np.asarray(Image.open(file), float)

    return in_rounds(field, lambda volume, rng: np.array([through_jpeg(plane) for plane in volume]))


def leak_stain(field: Field, height: float) -> Field:
    """A grainy stain shows in one colour, and fades from round to round."""
    shape = field.images[0].shape[1:]
    rng = np.random.default_rng(field.fov)
    grains = (smooth_noise(rng, shape, 25) > 0.5) * smooth_noise(rng, shape, SPOT_WIDTH).clip(0)
    images = [
        volume + (bit.colour == field.bits[0].colour) * height * 0.8**bit.round * spot_height(volume) * grains
        for bit, volume in zip(field.bits, map(pixels, field.images), strict=True)
    ]
    return replace(field, images=tuple(image.astype(np.float32) for image in images))


def mix_fields(field: Field, share: float) -> Field:
    """The camera's buffer keeps some of the field before."""
    return in_rounds(field, lambda volume, rng: volume + share * volume[:, ::-1, ::-1], later_half(field))


STACK = {"planes": 5, "z_step": 1.2, "density": 0.003, "off_target": 0.0003}

DAMAGES = {
    "large rotation": Damage("degrees", (3, 8, 30), turn),
    "large warp": Damage("px", (3, 6, 12), warp),
    "wandering molecules": Damage("px", (0.7, 1.4, 2.5), lambda field, distance: warp(field, distance, length=6)),
    "torn tissue": Damage("px", (3, 8, 30), tear),
    "tissue lifts off": Damage("rounds", (1, 2, 3), lift_off),
    "focus lost in some rounds": Damage(
        "px", (2, 4, 7), lambda field, radius: defocus(field, radius, later_half(field))
    ),
    "focus lost in all rounds": Damage("px", (2, 4, 7), defocus),
    "stage moving": Damage("px", (5, 9, 15), smear),
    "double image": Damage("px", (3, 7, 24), ghost),
    "saturation": Damage("of pixels", (0.005, 0.05, 0.3), saturate),
    "few grey levels": Damage("in a spot", (10, 4, 2), coarsen),
    "rounds from another field": Damage("rounds", (1, 2, 3), foreign_rounds),
    "rounds imaged twice": Damage("rounds", (1, 2, 3), repeat_rounds),
    "colours apart": Damage("px", (3, 8, 20), shift_colour),
    "dirt": Damage("per px", (0.0005, 0.002, 0.008), add_dirt),
    "precipitate": Damage("per px", (0.003, 0.01, 0.04), add_precipitate),
    "stripes": Damage("of a spot", (0.05, 0.15, 0.4), add_stripes),
    "magnification changes": Damage("", (0.02, 0.06, 0.2), magnify),
    "jittering rows": Damage("px", (0.6, 1.2, 2.4), jitter_rows),
    "torn after the first round": Damage("px", (3, 8, 30), tear_first_round),
    "flickering pixels": Damage("of pixels", (0.002, 0.01, 0.05), flicker),
    "sharpened": Damage("times", (1, 4, 16), sharpen),
    "denoised": Damage("px", (3, 5, 9), denoise),
    "compressed": Damage("JPEG quality", (50, 15, 4), compress),
    "a stain in one colour": Damage("of a spot", (0.15, 0.5, 1.5), leak_stain),
    "two fields mixed": Damage("of the light", (0.3, 0.6, 1.0), mix_fields),
    "failed stripping": Damage("left", (0.4, 0.7, 1.0), scene=lambda share: {"carry_over": share}),
    "cross-talk": Damage("of the light", (0.3, 0.6, 0.95), scene=lambda share: {"crosstalk": share}),
    "overcrowding": Damage("per px", (0.04, 0.08, 0.16), scene=lambda density: {"density": density}),
    "non-specific spots": Damage("per px", (0.01, 0.025, 0.06), scene=lambda density: {"off_target": density}),
    "too dim": Damage("photons", (25, 15, 8), scene=lambda photons: {"brightness": photons}),
    "bleaching": Damage("a round", (0.15, 0.3, 0.5), scene=lambda share: {"fading": share}),
    "drop-out": Damage("of bits", (0.15, 0.3, 0.5), scene=lambda share: {"dropout": share}),
    "added bits": Damage("of molecules", (0.3, 0.6, 1.0), scene=lambda share: {"added_bits": share}),
    "lipofuscin": Damage("clumps", (10, 30, 100), scene=lambda clumps: {"lipofuscin": clumps}),
    "lumpy background": Damage(
        "per px", (0.002, 0.006, 0.02), scene=lambda density: {"lumps": density, "lump_width": 2}
    ),
    "spherical aberration": Damage(
        "um",
        (0.05, 0.1, 0.2),
        scene=lambda error: {"optics": Optics(spherical_aberration=error)},
        needs={"overhang": 1.5, "brightness": 2500, "density": 0.005},
    ),
    "z stage stuck": Damage("planes", (1, 2, 4), stick_planes, needs=STACK),
    "planes reversed": Damage("rounds", (1, 2, 4), reverse_planes, needs=STACK),
    "focus drift": Damage("um", (1, 2, 4), scene=lambda microns: {"focus_drift": microns}, needs=STACK),
    "wrong spot width": Damage(
        "px", (0.9, 0.7, 3.0), settings=lambda width: Settings(detection=DetectionSettings(spot_width=width))
    ),
    "the paper's decoders": Damage(
        "", ("gmm", "map", "mle", "moffitt"), settings=lambda name: Settings(decoding=DecodingSettings(decoder=name))
    ),
}
