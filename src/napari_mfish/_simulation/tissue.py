"""The specimen: cells, and the points of light in them. Positions are (z, y, x) in the first field's pixels."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.spatial import KDTree

from napari_mfish._core.arrays import Floats, Ints
from napari_mfish._simulation.knobs import Scene

MARGIN = 16  # the tissue goes on beyond the fields, so that drift brings new spots into view
_CELL_TYPES = 3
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
        pitch = 2.05 * radius
        rows, columns = (np.arange(-1, size / pitch / 0.87 + 1) for size in extent)
        row, column = np.meshgrid(rows, columns, indexing="ij")
        honeycomb = np.column_stack([0.87 * row.ravel(), (column + row % 2 / 2).ravel()])
        centres = pitch * (honeycomb + 0.25 + rng.uniform(-0.2, 0.2, honeycomb.shape))
        angles = rng.uniform(0, 2 * np.pi, _RIPPLES)
        lengths = radius * np.geomspace(1.3, 6.0, _RIPPLES)[:, None]
        return cls(
            centres=KDTree(centres),
            radii=radius * rng.uniform(0.8, 1.15, len(centres)),
            types=rng.integers(_CELL_TYPES, size=len(centres)),
            waves=2 * np.pi / lengths * np.column_stack([np.sin(angles), np.cos(angles)]),
            swings=lengths * rng.normal(0, 0.025, (_RIPPLES, 2)),
            phases=rng.uniform(0, 2 * np.pi, _RIPPLES),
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


def make_tissue(scene: Scene, words: Floats, abundance: Floats, rng: np.random.Generator) -> Tissue:
    """The specimen under the whole grid of fields."""
    extent = np.multiply(scene.grid, np.subtract(scene.shape, scene.overlap)) + scene.overlap
    area = float(np.prod(extent + 2 * MARGIN))
    cells = Cells.grow(extent, scene.cell_radius, rng)
    bits = words.shape[1]

    def anywhere(count: float) -> Floats:
        return rng.uniform((0, *(-MARGIN,) * 2), (scene.planes - 1, *(extent + MARGIN)), (round(count), 3))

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
