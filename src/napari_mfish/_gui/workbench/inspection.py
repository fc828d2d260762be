"""All that is known of one spot, and the charts that show it."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from napari_mfish._charts.chart import Bars, Caption, Chart, Line, Mark, Picture
from napari_mfish._core.arrays import Bools, Floats, Ints
from napari_mfish._core.codebook import Codebook
from napari_mfish._core.experiment import Volume
from napari_mfish._core.nodes import at_points
from napari_mfish._core.progress import Progress
from napari_mfish._core.results import AlignedField, Calls
from napari_mfish._core.settings import Settings
from napari_mfish._gui.canvas.pictures import stretched

RADIUS = 5  # of a patch
SAME_SPOT = 2.0  # pixels between a call and the peak that it is taken to be
_CONTEXT = 48  # pixels searched around a spot, so that its filters see its neighbours
_PER_ROW, _GAP, _CAPTION = 8, 1, 4


@dataclass(frozen=True)
class Verdict:
    value: float
    cutoff: float
    passed: bool

    @property
    def relation(self) -> str:
        return ">" if self.value > self.cutoff else "<" if self.value < self.cutoff else "="


@dataclass(frozen=True, eq=False)
class Inspection:
    fov: int
    zyx: Floats
    candidates: Ints  # empty where nothing was decoded
    probabilities: Floats
    intensities: Floats | None = None
    patches: Floats | None = None  # (bits, y, x); None without the images
    verdicts: Mapping[str, Verdict] | None = None  # None where there is no peak

    @classmethod
    def of_calls(cls, fov: int, zyx: Floats, calls: Calls | None) -> Self:
        if calls is None or (row := nearest(calls.zyx, zyx)) is None:
            return cls(fov, zyx, np.zeros(0, int), np.zeros(0))
        known = calls.candidates[row] >= 0
        return cls(
            fov, calls.zyx[row], calls.candidates[row, known], calls.probabilities[row, known], calls.intensities[row]
        )

    def with_images(self, aligned: AlignedField, codebook: Codebook, settings: Settings, progress: Progress) -> Self:
        from napari_mfish._pipeline.stages import detect

        images, (z, y, x) = aligned.field.images, np.rint(self.zyx).astype(int).tolist()
        planes, height, width = images[0].shape
        z = min(max(z, 0), planes - 1)
        rows, columns = (
            slice(max(at - _CONTEXT, 0), min(at + _CONTEXT, size)) for at, size in ((y, height), (x, width))
        )
        centres = np.rint(at_points(aligned.registration.sources, self.zyx[1:])).astype(int)
        patches = np.array([_patch(image, z, *centre) for image, centre in zip(images, centres.tolist(), strict=True)])
        spots = detect(aligned, settings, progress, window=(z, rows, columns), codebook=codebook)
        if (row := nearest(spots.zyx, self.zyx)) is None:
            return replace(self, patches=patches)
        verdicts = {
            name: Verdict(float(test.values[row]), test.cutoff, bool(test.passed[row]))
            for name, test in spots.filters.items()
        }
        intensities = spots.intensities[row] if self.intensities is None else self.intensities
        return replace(self, patches=patches, verdicts=verdicts, intensities=intensities)

    def lit(self, codebook: Codebook) -> Bools:
        """The called codeword."""
        return codebook.words[self.candidates[:1]].any(axis=0)  # type: ignore[return-value]


def nearest(positions: Floats, zyx: Floats) -> int | None:
    gaps = np.linalg.norm(positions - zyx, axis=1)
    return int(gaps.argmin()) if len(gaps) and gaps.min() <= SAME_SPOT else None


def _patch(image: Volume, z: int, y: int, x: int) -> Floats:
    """Above its own background, and zero beyond the image's edge."""
    patch, top, left = np.zeros((2 * RADIUS + 1,) * 2, np.float32), max(y - RADIUS, 0), max(x - RADIUS, 0)
    pixels = np.nan_to_num(
        np.asarray(image[z, top : max(y + RADIUS + 1, 0), left : max(x + RADIUS + 1, 0)], np.float32)
    )
    if pixels.size:
        down, across = top - y + RADIUS, left - x + RADIUS
        patch[down : down + len(pixels), across : across + pixels.shape[1]] = pixels - np.percentile(pixels, 25)
    return patch


def patch_chart(patches: Floats, lit: Bools) -> Chart:
    """One contrast for all bits, so that they can be compared. It is set by the spot, not by its neighbours."""
    brightest = float(patches[:, RADIUS - 1 : RADIUS + 2, RADIUS - 1 : RADIUS + 2].max())
    side = patches.shape[1]
    wide, high, rows = side + _GAP, side + _GAP + _CAPTION, -(-len(patches) // _PER_ROW)
    pixels, grey = np.zeros((rows * high, _PER_ROW * wide, 4), np.uint8), stretched(patches, 0, brightest)
    captions: list[Mark] = []
    frames = [np.empty((0, 2))]
    for bit, patch in enumerate(grey):
        top, left = bit // _PER_ROW * high + _CAPTION, bit % _PER_ROW * wide
        pixels[top : top + side, left : left + side] = np.dstack([patch] * 3 + [np.full_like(patch, 255)])
        y = len(pixels) - top
        captions.append(
            Caption(left + side / 2, y + _CAPTION / 2, str(bit + 1), "warm" if lit[bit] else "muted", (0.5, 0.5))
        )
        if lit[bit]:
            frames.append(side * np.array([[0, 0], [1, 0], [1, -1], [0, -1], [0, 0], [np.nan] * 2]) + (left, y))
    marks = [Picture(pixels), Line.through(np.concatenate(frames), "warm", 2), *captions]
    across, up = (-1, pixels.shape[1]), (0, len(pixels))
    return Chart("The spot in every bit", marks, x_range=across, y_range=up, axes=False, square=True)


def intensity_chart(intensities: Floats, lit: Bools, name: str, codebook: Codebook) -> Chart:
    bits, labels = np.arange(1, len(lit) + 1), np.array(codebook.bit_names)
    marks = [
        Bars(bits[lit], intensities[lit], "warm", name and f"lit in {name}", labels=labels[lit].tolist()),
        Bars(bits[~lit], intensities[~lit], "muted", name and "dark", labels=labels[~lit].tolist()),
    ]
    ticks = {float(bit): str(bit) for bit in bits[:: -(-len(bits) // 20)]}
    return Chart("Intensities against the codeword", marks, "Bit", "Peak height", x_ticks=ticks)
