"""Pictures that a microscope's software exported in false colour: one channel, spread over red, green and blue."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from napari_mfish._io.images.image import Image
from napari_mfish._io.images.planes import Pixels, Plane
from napari_mfish._io.layouts.stacks.likeness import correlation, middle_of

_PROPORTIONAL = 0.97  # the correlation between two samples of one tint; rounding to 8 bits keeps it below 1


def is_tinted(image: Image) -> bool:
    """Whether its red, green and blue show one thing, or nothing. A merged picture of several channels is not."""
    if not image.is_rgb:
        return False
    samples = [middle_of(image.plane(number)) for number in range(image.sizes[-1])]
    brightest = max(samples, key=np.std)
    return all(not np.ptp(sample) or correlation(sample, brightest) > _PROPORTIONAL for sample in samples)


def without_tint(image: Image) -> Image:
    if not image.is_rgb:
        return image
    names = image.channel_names if "C" in image.axes[:-1] else ()
    plane = partial(_brightest_sample, image)
    return replace(image, axes=image.axes[:-1], sizes=image.sizes[:-1], plane=plane, channel_names=names, is_rgb=False)


def _brightest_sample(image: Image, number: int) -> Plane:
    samples = image.sizes[-1]
    return _BrightestSample(tuple(image.plane(number * samples + sample) for sample in range(samples)))


@dataclass(frozen=True)
class _BrightestSample:
    samples: tuple[Plane, ...]

    @property
    def shape(self) -> tuple[int, int]:
        return self.samples[0].shape

    @property
    def dtype(self) -> np.dtype[Any]:
        return self.samples[0].dtype

    def read(self, rows: slice, columns: slice) -> Pixels:
        pixels: Pixels = np.max([sample.read(rows, columns) for sample in self.samples], axis=0)
        return pixels
