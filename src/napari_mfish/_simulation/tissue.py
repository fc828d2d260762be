"""The specimen: cells, and the points of light in them. Positions are (z, y, x) in the first field's pixels."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.spatial import KDTree

from napari_mfish._core.arrays import Bools, Floats, Ints
from napari_mfish._simulation.knobs import Scene

MARGIN = 16  # the tissue goes on beyond the fields, so that drift brings new spots into view
_CELL_TYPES = 3
_PITCH = 2.05  # radii between the centres of neighbouring cells
_ROW_HEIGHT = 0.87  # of a honeycomb, in pitches
_RADII = (0.8, 1.15)  # shares of the scene's cell radius
_RIPPLES = 6
_BEADS_PER_PIXEL = 0.0002
_LEAST_BEADS_PER_FIELD = 16
_CHROMATIN_PER_NUCLEUS = 40


@dataclass(frozen=True, eq=False)
class Cells:
    """Round cells that press against each other, in a space that is rippled so that no two look alike."""

    centres: KDTree
    radii: Floats
    types: Ints
    waves: Floats  # (ripples, 2) wave vectors
    swings: Floats  # (ripples, 2) how far each wave displaces a point
    phases: Floats

    @classmethod
    def grow(cls, extent: Floats, radius: float, rng: np.random.Generator) -> Self:
        centres = _seed_cells(_honeycomb(extent, radius), radius, rng)
        angles = rng.uniform(0, 2 * np.pi, _RIPPLES)
        lengths = radius * np.geomspace(1.3, 6.0, _RIPPLES)[:, None]
        return cls(
            centres=KDTree(centres),
            radii=radius * rng.uniform(*_RADII, len(centres)),
            types=rng.integers(_CELL_TYPES, size=len(centres)),
            waves=2 * np.pi / lengths * np.column_stack([np.sin(angles), np.cos(angles)]),
            swings=lengths * rng.normal(0, 0.025, (_RIPPLES, 2)),
            phases=rng.uniform(0, 2 * np.pi, _RIPPLES),
        )

    def spread(self, extent: Floats, radius: float, reach: float, rng: np.random.Generator) -> Self:
        """These cells, with their labels, and more for `reach` pixels around them."""
        taken = _honeycomb(extent, radius).max(axis=0)
        sites = _honeycomb(extent, radius, rings=int(np.ceil(reach / (_ROW_HEIGHT * _PITCH * radius))))
        centres = _seed_cells(sites[((sites < -1) | (sites > taken)).any(axis=1)], radius, rng)
        return replace(
            self,
            centres=KDTree(np.concatenate([self.centres.data, centres])),
            radii=np.concatenate([self.radii, radius * rng.uniform(*_RADII, len(centres))]),
            types=np.concatenate([self.types, rng.integers(_CELL_TYPES, size=len(centres))]),
        )

    def at(self, yx: Floats) -> tuple[Ints, Floats, Floats]:
        """For each point: the nearest cell, and how far it is within the cytoplasm and the nucleus, from 0 to 1."""
        distance, nearest = self.centres.query(yx + np.sin(yx @ self.waves.T + self.phases) @ self.swings, k=2)
        cell = nearest[:, 0]
        radius = self.radii[cell]
        to_edge = np.minimum(radius - distance[:, 0], (distance[:, 1] - distance[:, 0]) / 2 - 1)
        cytoplasm = np.tanh(to_edge.clip(0) / (0.2 * radius))
        nucleus = 0.5 + 0.5 * np.tanh((0.42 * radius - distance[:, 0]) / 2)
        return cell, cytoplasm, nucleus

    def label_at(self, yx: Floats) -> Ints:
        """The cell that each point lies in, from 1; 0 between cells."""
        cell, cytoplasm, _ = self.at(yx)
        return np.where(cytoplasm > 0, cell + 1, 0)


def _honeycomb(extent: Floats, radius: float, rings: int = 0) -> Floats:
    """The (row, column) of each site that covers `extent`, from -1, and of further rings around those."""
    axes = (np.arange(-1 - rings, size / (_PITCH * radius) / _ROW_HEIGHT + 1 + rings) for size in extent)
    return np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, 2)


def _seed_cells(sites: Floats, radius: float, rng: np.random.Generator) -> Floats:
    row, column = sites.T
    regular = np.column_stack([_ROW_HEIGHT * row, column + row % 2 / 2])
    centres: Floats = _PITCH * radius * (regular + 0.25 + rng.uniform(-0.2, 0.2, regular.shape))
    return centres


@dataclass(frozen=True, eq=False)
class Lights:
    """Points that shine, each with a peak height in every channel."""

    zyx: Floats  # (points, 3)
    heights: Floats  # (points, channels)


@dataclass(frozen=True, eq=False)
class Tissue:
    cells: Cells
    molecules: Lights  # a channel for each bit
    words: Ints  # the molecules' rows of the codebook
    off_target: Lights
    granules: Lights
    beads: Lights  # one channel
    chromatin: Lights


def extent_of(scene: Scene) -> Floats:
    """The (y, x) size of the whole grid of fields."""
    extent: Floats = np.multiply(scene.grid, np.subtract(scene.shape, scene.overlap)) + scene.overlap
    return extent


def make_tissue(scene: Scene, words: Floats, abundance: Floats, rng: np.random.Generator) -> Tissue:
    """The specimen under the whole grid of fields."""
    cells = Cells.grow(extent_of(scene), scene.cell_radius, rng)
    return _populate(cells, MARGIN, scene, words, abundance, rng)


def surround(
    tissue: Tissue, reach: float, scene: Scene, words: Floats, abundance: Floats, rng: np.random.Generator
) -> Tissue:
    """The same specimen, going on for `reach` pixels beyond its margin."""
    extent = extent_of(scene)
    cells = tissue.cells.spread(extent, scene.cell_radius, MARGIN + reach, rng)
    wide = _populate(cells, MARGIN + reach, scene, words, abundance, rng)

    def beyond(lights: Lights) -> Bools:
        yx = lights.zyx[:, 1:]
        outside: Bools = np.any((yx < -MARGIN) | (yx > extent + MARGIN), axis=1)
        return outside

    def join(near: Lights, far: Lights, new: Bools) -> Lights:
        return Lights(np.concatenate([near.zyx, far.zyx[new]]), np.concatenate([near.heights, far.heights[new]]))

    new = beyond(wide.molecules) & (scene.molecules is None)  # given molecules are all there already
    return Tissue(
        cells,
        join(tissue.molecules, wide.molecules, new),
        np.concatenate([tissue.words, wide.words[new]]),
        join(tissue.off_target, wide.off_target, beyond(wide.off_target)),
        join(tissue.granules, wide.granules, beyond(wide.granules)),
        join(tissue.beads, wide.beads, beyond(wide.beads)),
        join(tissue.chromatin, wide.chromatin, beyond(wide.chromatin)),
    )


def _populate(
    cells: Cells, margin: float, scene: Scene, words: Floats, abundance: Floats, rng: np.random.Generator
) -> Tissue:
    extent = extent_of(scene)
    area = float(np.prod(extent + 2 * margin))
    bits = words.shape[1]

    def anywhere(count: float) -> Floats:
        return rng.uniform((0, -margin, -margin), (scene.planes - 1, *(extent + margin)), (round(count), 3))

    def in_cells(density: float, between: float) -> Floats:
        count = round(density * area * scene.planes)
        offered = anywhere(4 * count)
        _, cytoplasm, nucleus = cells.at(offered[:, 1:])
        weights = between + cytoplasm * (1 - 0.7 * nucleus)
        return offered[np.argsort(rng.exponential(size=len(offered)) / weights)[:count]]

    def heights(count: int, median: float) -> Floats:
        own = rng.lognormal(0, scene.brightness_spread, (count, 1))
        return (median * own * rng.lognormal(0, scene.bit_spread, (count, bits))).astype(np.float32)

    if scene.molecules is None:
        zyx = in_cells(scene.density, between=0.02)
        word = _express(cells.types[cells.at(zyx[:, 1:])[0]], abundance, rng)
    else:
        given = np.array(scene.molecules, dtype=float).reshape(-1, 4)
        zyx, word = given[:, :3], given[:, 3].astype(np.int64)
    lit = words[word] * (rng.random((len(word), bits)) >= scene.dropout)
    molecules = Lights(zyx, heights(len(word), scene.brightness) * lit)

    zyx = in_cells(scene.off_target * bits, between=0.3)
    lit = np.arange(bits) == rng.integers(bits, size=(len(zyx), 1))
    off_target = Lights(zyx, heights(len(zyx), 0.7 * scene.brightness) * lit)

    zyx = in_cells(scene.granules, between=0.02)
    granules = Lights(zyx, heights(len(zyx), scene.brightness))

    zyx = anywhere(area * max(_BEADS_PER_PIXEL, _LEAST_BEADS_PER_FIELD / (scene.shape[0] * scene.shape[1])))
    beads = Lights(zyx * (0, 1, 1), rng.lognormal(np.log(900), 0.25, (len(zyx), 1)))

    zyx = anywhere(_CHROMATIN_PER_NUCLEUS * area / (np.pi * (0.42 * scene.cell_radius) ** 2))
    zyx = zyx[cells.at(zyx[:, 1:])[2] > 0.9]
    chromatin = Lights(zyx * (0, 1, 1), rng.lognormal(np.log(70), 0.5, (len(zyx), 1)))
    return Tissue(cells, molecules, word, off_target, granules, beads, chromatin)


def _express(cell_types: Ints, abundance: Floats, rng: np.random.Generator) -> Ints:
    """A word for each molecule. Genes favour a type of cell, yet overall they follow `abundance` exactly."""
    drawn = rng.choice(len(abundance), len(cell_types), p=abundance)
    favourite = rng.uniform(0, _CELL_TYPES, len(abundance))
    words = np.empty_like(drawn)
    by_type = np.argsort(cell_types + rng.random(len(drawn)))
    words[by_type] = drawn[np.argsort(favourite[drawn] + rng.normal(0, 0.5, len(drawn)))]
    return words
