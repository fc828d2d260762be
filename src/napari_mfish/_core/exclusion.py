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
    width: int
    edges: tuple[int, ...]  # flat pixel indices at which the mask turns on, off, on, ...

    @classmethod
    def from_mask(cls, fov: int, mask: Bools) -> Self:
        edges = np.flatnonzero(np.diff(mask.ravel(), prepend=False, append=False))
        return cls(fov, mask.shape[1], tuple(edges.tolist()))


def excluded(exclusions: Iterable[Exclusion], fov: int, yx: Floats) -> Bools:
    """Which of these positions in a field are masked out."""
    inside = np.zeros(len(yx), dtype=bool)
    row, column = np.rint(yx).astype(np.int64).clip(0).T
    for exclusion in exclusions:
        if exclusion.fov == fov:
            pixel = row * exclusion.width + column.clip(max=exclusion.width - 1)
            inside |= np.searchsorted(exclusion.edges, pixel, side="right") % 2 == 1
    return inside
