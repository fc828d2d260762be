"""Images for the eye, as bytes: the bits merged, the rounds in colours, a stain, the density of calls."""

import colorsys
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from napari_mfish._core.arrays import Bools, Floats, Volume
from napari_mfish._core.experiment import Stain
from napari_mfish._core.progress import Progress, part
from napari_mfish._core.results import AlignedField, Registration
from napari_mfish._gui.canvas.layers import WHITE
from napari_mfish._gui.source import Placement
from napari_mfish._gui.transcripts import Transcripts

_CONTRAST_PERCENTILES = (5, 99.98)  # black and white; spots cover few pixels, so white is far up
_CONTRAST_PIXELS = 200_000  # about how many are sampled for those
_FIRST_HUE = 0.83  # magenta, so that two rounds are magenta and green
_LEAST_COLOUR = 1e-6  # stands in for 0 in a division
_ROUNDS_GAIN = 2  # so that a spot in a single round can be seen

_DENSITY_VOXELS = 2**22  # at most, to bound the memory
_DENSITY_LONGEST_SIDE = 4096  # bins, so that the map fits in one texture
_DENSITY_LEAST_BIN = 4.0  # pixels
_DENSITY_SIGMA = 2  # bins
_DENSITY_HEADROOM = 2.5  # white over the densest places, so that the map stays dim under the calls


class DensityMap(NamedTuple):
    volume: Any  # bytes (z, y, x)
    placement: Placement


class _Reference(NamedTuple):
    """What one round was registered on."""

    bit: int  # the round's first
    volumes: list[Volume]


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
            np.maximum(merged, self._plane(self.aligned.field.images[bit], bit, z), out=merged)
        return merged

    def rounds(self, registered: bool, z: int, progress: Progress) -> Any:
        """(y, x, 3) each round in a hue of its own, so that what lies at one place in all of them is white."""
        references = self._references()
        colours = _colours_that_sum_to_white(len(references)).astype(np.float32)
        total = np.zeros((3, *self.aligned.field.images[0].shape[1:]), np.float32)
        for index, (bit, volumes) in enumerate(references):
            progress(index / len(references), "Drawing the rounds")
            plane = np.max([self._plane(volume, bit, z, registered) for volume in volumes], axis=0)
            total += colours[index, :, None, None] * plane
        channels = (_ROUNDS_GAIN * total).clip(0, WHITE).astype(np.uint8)
        return np.moveaxis(channels, 0, -1)

    def round_against_others(self, round_: int, z: int, progress: Progress) -> Any:
        """(y, x, 3) its bits in magenta and the others in green, so that a molecule's spots are white if they meet."""
        return self._against_others(np.array([bit.round == round_ for bit in self.aligned.field.bits]), z, progress)

    def late_against_early(self, z: int, progress: Progress) -> Any:
        """Likewise for the later half of the rounds. It shows tissue that has moved, which the beads do not."""
        rounds = np.array([bit.round for bit in self.aligned.field.bits])
        return self._against_others((rounds > np.median(np.unique(rounds))) & self.aligned.usable, z, progress)

    def _against_others(self, is_own: Bools, z: int, progress: Progress) -> Any:
        share = float(is_own.mean())
        own = self.bits(np.flatnonzero(is_own).tolist(), z, part(progress, 0, share))
        others = self.bits(np.flatnonzero(~is_own & self.aligned.usable).tolist(), z, part(progress, share, 1))
        return np.stack([own, others, own], axis=-1)

    def stain(self, stain: Stain, z: int, progress: Progress) -> Any:
        """Registered as the first bit of its round is, or as the very first if that round has none."""
        progress(0.5, "Drawing the stains")
        rounds = [bit.round for bit in self.aligned.field.bits]
        bit = rounds.index(stain.round) if stain.round in rounds else 0
        return self._plane(stain.volume, bit, z)

    def _plane(self, volume: Volume, bit: int, z: int, registered: bool = True) -> Any:
        from napari_mfish._pipeline.stages import aligned_plane

        aligned = self.aligned
        if not registered:
            at_rest = Registration.at_rest(aligned.registration.shape, len(aligned.usable))
            aligned = replace(aligned, registration=at_rest)
        pixels = aligned_plane(aligned, volume, bit, min(z, volume.shape[0] - 1))
        if np.isnan(pixels).all():  # beyond the stack, and no guide to the contrast
            return np.zeros(pixels.shape, np.uint8)
        low, high = self._levels.setdefault(id(volume), levels(pixels))
        return stretched(pixels, low, high)

    def _references(self) -> list[_Reference]:
        field = self.aligned.field
        references = []
        for round_ in sorted({bit.round for bit in field.bits}):
            bits = [index for index, bit in enumerate(field.bits) if bit.round == round_]
            stains = [stain.volume for stain in field.stains if stain.round == round_]
            if round_ in field.beads and self.aligned.reference in ("beads", "none"):
                volumes = [field.beads[round_]]
            elif stains and self.aligned.reference == "stain":
                volumes = stains[:1]
            else:
                volumes = [field.images[bit] for bit in bits]
            references.append(_Reference(bits[0], volumes))
        return references


def _colours_that_sum_to_white(count: int) -> Floats:
    """(count, 3) RGB, in evenly spaced hues."""
    if count == 1:
        return np.ones((1, 3))
    hues = np.array([colorsys.hsv_to_rgb(_FIRST_HUE + index / count, 1, 1) for index in range(count)])
    colours: Floats = hues / hues.sum(axis=0).clip(min=_LEAST_COLOUR)
    return colours


def levels(pixels: Floats) -> tuple[float, float]:
    """The values to show as black and as white."""
    stride = max(1, pixels.size // _CONTRAST_PIXELS) | 1  # odd, so that the sample does not keep to a few columns
    sample = pixels.ravel()[::stride]
    sample = sample[np.isfinite(sample)]
    if not len(sample):
        return 0.0, 1.0
    low, high = np.percentile(sample, _CONTRAST_PERCENTILES)
    return float(low), float(high)


def stretched(pixels: Floats, low: float, high: float) -> Any:
    """Bytes, with `low` and NaN black and `high` white."""
    gain = WHITE / (high - low) if high > low else 0
    scaled = (pixels.astype(np.float32) - low) * gain
    np.fmax(scaled, 0, out=scaled)
    np.fmin(scaled, WHITE, out=scaled)
    return scaled.astype(np.uint8)


def density(transcripts: Transcripts) -> DensityMap:
    """Where the calls are, for a result whose images are not at hand."""
    from scipy.ndimage import gaussian_filter

    low, high = transcripts.bounds
    extent = high - low
    planes = round(extent[0]) + 1
    side_for_memory = float(np.sqrt(planes * np.prod(extent[1:]) / _DENSITY_VOXELS))
    side = max(_DENSITY_LEAST_BIN, side_for_memory, extent.max() / _DENSITY_LONGEST_SIDE)
    bin_size = np.array([1, side, side], np.float32)

    shape = tuple(np.rint(extent / bin_size).astype(int) + 1)
    bins = np.rint((transcripts.zyx - low.astype(np.float32)) / bin_size).astype(np.int32)
    flat_bins = np.ravel_multi_index(tuple(bins.T), shape, mode="clip")
    counts = np.bincount(flat_bins, minlength=int(np.prod(shape))).reshape(shape)
    smooth = gaussian_filter(counts.astype(np.float32), (0, _DENSITY_SIGMA, _DENSITY_SIGMA))
    _, densest = levels(smooth)

    of_calls = transcripts.placement
    scale = (bin_size * of_calls.scale).tolist()
    corner = of_calls.to_world(low).tolist()
    placement = replace(of_calls, scale=tuple(scale), translate=tuple(corner))
    return DensityMap(stretched(smooth, 0, _DENSITY_HEADROOM * densest), placement)
