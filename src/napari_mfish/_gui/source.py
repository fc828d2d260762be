"""Where the images come from, and where their pixels lie in the viewer."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self, cast

import numpy as np

from napari_mfish._core.codebook import Codebook
from napari_mfish._core.experiment import Experiment, Field
from napari_mfish._core.settings import InputSettings

Triple = tuple[float, float, float]


@dataclass(frozen=True)
class Placement:
    """How (z, y, x) in data units lies in the viewer's world."""

    scale: Triple = (1.0, 1.0, 1.0)
    translate: Triple = (0.0, 0.0, 0.0)
    flat: bool = True  # a single plane, whose layers have no z axis
    units: tuple[Any, Any, Any] = ("pixel", "pixel", "pixel")
    in_plane: tuple[tuple[float, float], tuple[float, float]] = ((1.0, 0.0), (0.0, 1.0))  # rotation and shear of y, x

    @classmethod
    def of_field(cls, field: Field) -> Self:
        flat = field.images[0].shape[0] == 1 if field.table is None else not field.table.zyx[:, 0].any()
        return cls.on_stage(field.microns_per_pixel, field.z_microns or (), field.origin, flat)

    @classmethod
    def on_stage(cls, size: float, heights: Sequence[float], origin: tuple[float, float], flat: bool) -> Self:
        """In micrometres. A pixel of exactly 1 is one whose size the input does not give."""
        first, last = (heights[0], heights[-1]) if heights else (0.0, 0.0)
        step, unit = (
            (last - first) / (len(heights) - 1) if last > first else 1.0,
            "pixel" if size == 1 else "micrometer",
        )
        return cls((step, size, size), (first, origin[1], origin[0]), flat, (unit, unit, unit))

    @classmethod
    def of_layer(cls, layer: Any) -> Self:
        """Everything that the layer's transforms do within a plane, and their scale and offset in z."""
        origin = np.array(layer.data_to_world(np.zeros(layer.ndim)))
        steps = np.array([layer.data_to_world(axis) for axis in np.eye(layer.ndim)]).T - origin[:, None]
        size = np.linalg.norm(steps[-2:, -2:], axis=0).round(12)
        depth, z = (steps[-3, -3], origin[-3]) if layer.ndim > 2 else (1.0, 0.0)
        units = (layer.units[max(-3, -layer.ndim)], *layer.units[-2:])
        upper, lower = (steps[-2:, -2:] / size).tolist()
        scale, translate = (float(depth), float(size[0]), float(size[1])), (float(z), *map(float, origin[-2:]))
        return cls(scale, cast(Triple, translate), True, units, (tuple(upper), tuple(lower)))

    @property
    def matrix(self) -> Any:
        """From (z, y, x, 1) in the data to the same in the world."""
        matrix = np.eye(4)
        matrix[1:3, 1:3] = self.in_plane
        matrix[:3, :3] *= self.scale
        matrix[:3, 3] = self.translate
        return matrix

    def to_world(self, zyx: Any) -> Any:
        return np.asarray(zyx) @ self.matrix[:3, :3].T + self.translate

    def to_data(self, zyx: Any) -> Any:
        return (np.asarray(zyx) - self.translate) @ np.linalg.inv(self.matrix[:3, :3]).T

    def in_a_plane(self) -> Self:
        return replace(self, flat=True)

    def layer_options(self) -> dict[str, Any]:
        first = int(self.flat)
        options = {"scale": self.scale[first:], "translate": self.translate[first:], "units": self.units[first:]}
        if not np.allclose(self.in_plane, np.eye(2)):
            turn = np.eye(4)
            turn[1:3, 1:3], turn[:3, 3] = self.in_plane, self.translate
            return options | {"translate": (0.0, 0.0, 0.0)[first:], "affine": turn[first:, first:]}
        return options


@dataclass(frozen=True, eq=False)
class Source:
    """A file or folder, or the pixels of layers that are open. Choosing the same one again reads it again."""

    name: str
    path: Path | None = None
    arrays: tuple[Any, ...] = ()
    names: tuple[str, ...] = ()
    placement: Placement | None = None  # that of the layers
    microns_per_pixel: float = 0.0  # as the layers' scale gives it
    codebook: Codebook | None = None  # that of the result whose images these are

    @classmethod
    def of_layers(cls, layers: Sequence[Any]) -> Self:
        arrays = tuple(layer.data[0] if layer.multiscale else layer.data for layer in layers)
        names, placement = tuple(layer.name for layer in layers), Placement.of_layer(layers[0])
        size = placement.scale[2] * layers[0].units[-1]
        microns = size.m_as("um") if size.check("[length]") else size.magnitude * (size.magnitude != 1)
        return cls(names[0] if len(names) == 1 else f"{len(names)} layers", None, arrays, names, placement, microns)

    def read(self, codebook_path: Path | None, settings: InputSettings) -> tuple[Experiment, Codebook] | None:
        """None if a codebook must be chosen first."""
        from napari_mfish._io.layouts import experiments
        from napari_mfish._io.tables.codebooks import read_codebook

        codebook = read_codebook(codebook_path) if codebook_path else self.codebook
        if self.path is not None:
            if codebook is None and self.path.exists() and experiments.find_codebook(self.path) is None:
                return None
            return experiments.open_experiment(self.path, codebook, settings)
        if codebook is None:
            return None
        settings = replace(settings, microns_per_pixel=settings.microns_per_pixel or self.microns_per_pixel)
        return experiments.experiment_from_arrays(self.arrays, codebook, settings, names=self.names), codebook
