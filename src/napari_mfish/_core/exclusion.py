"""Regions that the user masks out, small enough to save with the settings."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Self

import numpy as np

from napari_mfish._core.arrays import Bools, Floats


@dataclass(frozen=True)
class Exclusion:
    """The masked pixels of one field, in every plane."""

    fov: int
    width: int  # of the field, in pixels
    edges: tuple[int, ...]  # flat pixel indices at which the mask turns on, off, on, ...

    @classmethod
    def from_mask(cls, fov: int, mask: Bools) -> Self:
        """From a (y, x) mask of field `fov`, true where spots are to be left out."""
        edges = np.flatnonzero(np.diff(mask.ravel(), prepend=False, append=False))
        return cls(fov, mask.shape[1], tuple(edges.tolist()))


def excluded(exclusions: Iterable[Exclusion], fov: int, yx: Floats) -> Bools:
    """Which of the positions `yx`, (points, 2) in the pixels of field `fov`, one of the `exclusions` masks out."""
    inside = np.zeros(len(yx), dtype=bool)
    row, column = np.rint(yx).astype(np.int64).clip(0).T
    for exclusion in exclusions:
        if exclusion.fov == fov:
            pixel = row * exclusion.width + column.clip(max=exclusion.width - 1)
            edges_passed = np.searchsorted(exclusion.edges, pixel, side="right")
            inside |= edges_passed % 2 == 1
    return inside
