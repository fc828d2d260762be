"""Images for the eye, as bytes: the bits merged, the rounds in colours, a stain, the density of calls."""

import colorsys
from dataclasses import replace
from typing import Any

import numpy as np

from napari_mfish._core.arrays import Floats
from napari_mfish._core.experiment import Volume
from napari_mfish._core.progress import Progress
from napari_mfish._core.results import AlignedField, Registration
from napari_mfish._gui.source import Placement
from napari_mfish._gui.transcripts import Transcripts

_DENSITY_VOXELS = 2**22


class Painter:
    """Paints planes of one field. Each volume keeps the contrast of the first plane that was asked for."""

    def __init__(self, aligned: AlignedField) -> None:
        self.aligned = aligned
        self._levels: dict[int, tuple[float, float]] = {}

    def bits(self, bits: list[int], z: int, progress: Progress) -> Any:
        """The brightest of these bits at each pixel, registered."""
        merged = np.zeros(self.aligned.field.images[0].shape[1:], np.uint8)
        for done, bit in enumerate(bits):
            progress(done / len(bits), "Drawing the image")
            np.maximum(merged, self.plane(self.aligned.field.images[bit], bit, z), out=merged)
        return merged

    def rounds(self, z: int, registered: bool, progress: Progress) -> Any:
        """Each round in a hue of its own, so that what lies at one place in all of them is white."""
        references = self._references()
        hues = np.array([colorsys.hsv_to_rgb(0.83 + index / len(references), 1, 1) for index in range(len(references))])
        shares = hues / hues.sum(axis=0).clip(min=1e-6) if len(references) > 1 else np.ones((1, 3))
        total = np.zeros((3, *self.aligned.field.images[0].shape[1:]), np.float32)
        for index, (bit, volumes) in enumerate(references):
            progress(index / len(references), "Drawing the rounds")
            plane = np.max([self.plane(volume, bit, z, registered) for volume in volumes], axis=0)
            total += shares[index, :, None, None].astype(np.float32) * plane
        return np.moveaxis((2 * total).clip(0, 255).astype(np.uint8), 0, -1)

    def plane(self, volume: Volume, bit: int, z: int, registered: bool = True) -> Any:
        from napari_mfish._pipeline.stages import aligned_plane

        aligned = self.aligned
        if not registered:
            aligned = replace(
                aligned, registration=Registration.at_rest(aligned.registration.shape, len(aligned.usable))
            )
        pixels = aligned_plane(aligned, volume, bit, min(z, volume.shape[0] - 1))
        return stretched(pixels, *self._levels.setdefault(id(volume), levels(pixels)))

    def _references(self) -> list[tuple[int, list[Volume]]]:
        """For each round, its first bit and the images that it was registered on."""
        field, references = self.aligned.field, []
        for round_ in sorted({bit.round for bit in field.bits}):
            bits = [index for index, bit in enumerate(field.bits) if bit.round == round_]
            stains = [stain.volume for stain in field.stains if stain.round == round_]
            if round_ in field.beads and self.aligned.reference in ("beads", "none"):
                references.append((bits[0], [field.beads[round_]]))
            elif stains and self.aligned.reference == "stain":
                references.append((bits[0], stains[:1]))
            else:
                references.append((bits[0], [field.images[bit] for bit in bits]))
        return references


def levels(pixels: Floats) -> tuple[float, float]:
    sample = pixels.ravel()[:: max(1, pixels.size // 200_000) | 1]
    sample = sample[np.isfinite(sample)]
    low, high = np.percentile(sample, [5, 99.98]) if len(sample) else (0, 1)
    return float(low), float(high)


def stretched(pixels: Floats, low: float, high: float) -> Any:
    scaled = (pixels.astype(np.float32) - low) * (255 / (high - low) if high > low else 0)
    return np.fmin(np.fmax(scaled, 0, out=scaled), 255, out=scaled).astype(np.uint8)


def density(transcripts: Transcripts) -> tuple[Any, Placement]:
    """Where the calls are, for a result whose images are not at hand."""
    from scipy.ndimage import gaussian_filter

    (low, high), placement = transcripts.bounds, transcripts.placement
    planes = round(high[0] - low[0]) + 1
    side = max(4.0, float(np.sqrt(planes * np.prod(high[1:] - low[1:]) / _DENSITY_VOXELS)), *(high - low) / 4096)
    steps = np.array([1, side, side], np.float32)
    shape = tuple(np.rint((high - low) / steps).astype(int) + 1)
    voxels = np.rint((transcripts.zyx - low.astype(np.float32)) / steps).astype(np.int32)
    counts = np.bincount(np.ravel_multi_index(tuple(voxels.T), shape, mode="clip"), minlength=int(np.prod(shape)))
    smooth = gaussian_filter(counts.reshape(shape).astype(np.float32), (0, 2, 2))
    scale, corner = (steps * placement.scale).tolist(), placement.to_world(low).tolist()
    return stretched(smooth, 0, 2.5 * levels(smooth)[1]), replace(
        placement, scale=tuple(scale), translate=tuple(corner)
    )
