"""The outlines of the simulated cells and their nuclei. Positions are (y, x) in the first field's pixels."""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
from scipy.spatial import KDTree

from napari_mfish._core.arrays import Floats, Ints

CELL_TYPES = 3
NUCLEUS_RADIUS = 0.42  # in cell radii

# The centres lie near the sites of a hexagonal lattice.
_PITCH = 2.05  # cell radii between neighbouring sites, so that cells just touch
_ROW_HEIGHT = 0.87  # in pitches: sqrt(3) / 2
_LATTICE_OFFSET = 0.25  # in pitches, so that no row of centres lies on the first field's edge
_JITTER = 0.2  # in pitches: the furthest that a centre lies from its site along each axis

_RADII = (0.8, 1.15)  # the range of cells' sizes, in the scene's cell radii
_RIPPLES = 6  # plane waves that bend the outlines
_RIPPLE_LENGTHS = (1.3, 6.0)  # the shortest and longest wavelength, in cell radii
_RIPPLE_AMPLITUDE = 0.025  # standard deviation, in wavelengths: too little to fold an outline
_HALF_GAP = 1  # pixels that a cell keeps from the midline to its neighbour
_CYTOPLASM_EDGE = 0.2  # cell radii over which the cytoplasm thickens from the outline inwards
_NUCLEUS_EDGE = 2  # pixels over which a nucleus fades


class Location(NamedTuple):
    """Where points lie among the cells. Each array is (points,)."""

    cell: Ints  # the nearest
    cytoplasm: Floats  # from 0 between cells to 1 deep inside one
    nucleus: Floats  # likewise


@dataclass(frozen=True, eq=False)
class Cells:
    """Round cells that press against each other, in a space that is rippled so that no two look alike."""

    centres: KDTree
    radii: Floats
    types: Ints
    ripple_vectors: Floats  # (ripples, 2) in radians for each pixel
    ripple_amplitudes: Floats  # (ripples, 2) in pixels
    ripple_phases: Floats

    @classmethod
    def draw(cls, extent: Floats, radius: float, rng: np.random.Generator) -> Self:
        """Cells of about this `radius` that cover the (y, x) size `extent`, both in pixels."""
        centres = _centres_near(_lattice(extent, radius), radius, rng)
        angles = rng.uniform(0, 2 * np.pi, _RIPPLES)
        wavelengths = radius * np.geomspace(*_RIPPLE_LENGTHS, _RIPPLES)[:, None]
        return cls(
            centres=KDTree(centres),
            radii=radius * rng.uniform(*_RADII, len(centres)),
            types=rng.integers(CELL_TYPES, size=len(centres)),
            ripple_vectors=2 * np.pi / wavelengths * np.column_stack([np.sin(angles), np.cos(angles)]),
            ripple_amplitudes=wavelengths * rng.normal(0, _RIPPLE_AMPLITUDE, (_RIPPLES, 2)),
            ripple_phases=rng.uniform(0, 2 * np.pi, _RIPPLES),
        )

    def extended(self, extent: Floats, radius: float, reach: float, rng: np.random.Generator) -> Self:
        """These cells, with their labels, and more for `reach` pixels around them. The rest is as for `draw`."""
        last_site = _lattice(extent, radius).max(axis=0)
        rings = int(np.ceil(reach / (_ROW_HEIGHT * _PITCH * radius)))
        sites = _lattice(extent, radius, rings)
        is_new = ((sites < -1) | (sites > last_site)).any(axis=1)
        centres = _centres_near(sites[is_new], radius, rng)
        return replace(
            self,
            centres=KDTree(np.concatenate([self.centres.data, centres])),
            radii=np.concatenate([self.radii, radius * rng.uniform(*_RADII, len(centres))]),
            types=np.concatenate([self.types, rng.integers(CELL_TYPES, size=len(centres))]),
        )

    def locate(self, yx: Floats) -> Location:
        """Where each of the points `yx`, (points, 2), lies."""
        rippled = yx + np.sin(yx @ self.ripple_vectors.T + self.ripple_phases) @ self.ripple_amplitudes
        distances, neighbours = self.centres.query(rippled, k=2)
        to_centre, to_next_centre = distances.T
        cell = neighbours[:, 0]
        radius = self.radii[cell]
        to_midline = (to_next_centre - to_centre) / 2
        to_outline = np.minimum(radius - to_centre, to_midline - _HALF_GAP)
        cytoplasm = np.tanh(to_outline.clip(0) / (_CYTOPLASM_EDGE * radius))
        nucleus = 0.5 + 0.5 * np.tanh((NUCLEUS_RADIUS * radius - to_centre) / _NUCLEUS_EDGE)
        return Location(cell, cytoplasm, nucleus)

    def label_at(self, yx: Floats) -> Ints:
        """The cell that each of the points `yx` lies in, from 1; 0 between cells."""
        location = self.locate(yx)
        return np.where(location.cytoplasm > 0, location.cell + 1, 0)


def _lattice(extent: Floats, radius: float, rings: int = 0) -> Floats:
    """The (row, column) of each site that covers `extent`, from -1, and of further rings around those."""
    axes = [np.arange(-1 - rings, size / (_PITCH * radius) / _ROW_HEIGHT + 1 + rings) for size in extent]
    return np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, 2)


def _centres_near(sites: Floats, radius: float, rng: np.random.Generator) -> Floats:
    row, column = sites.T
    regular = np.column_stack([_ROW_HEIGHT * row, column + row % 2 / 2])
    jitter = rng.uniform(-_JITTER, _JITTER, regular.shape)
    centres: Floats = _PITCH * radius * (regular + _LATTICE_OFFSET + jitter)
    return centres
