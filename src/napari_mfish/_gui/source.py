"""Where the images come from, and where their pixels lie in the viewer."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import numpy as np

from napari_mfish._core.codebook import Codebook
from napari_mfish._core.errors import InputError
from napari_mfish._core.experiment import Experiment, Field
from napari_mfish._core.input_settings import InputSettings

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
        size, z = field.microns_per_pixel, field.z_microns or (0.0,)
        step = (z[-1] - z[0]) / (len(z) - 1) if z[-1] > z[0] else 1.0
        planes = field.images[0].shape[0] if field.images else len(np.unique(field.table.zyx[:, 0]))  # type: ignore[union-attr]
        return cls((step, size, size), (z[0], field.origin[1], field.origin[0]), planes <= 1, units_for(size))

    @classmethod
    def of_layer(cls, layer: Any) -> Self:
        """Everything that the layer's transforms do within a plane, and their scale and offset in z."""
        origin = np.array(layer.data_to_world(np.zeros(layer.ndim)))
        steps = np.array([layer.data_to_world(axis) for axis in np.eye(layer.ndim)]).T - origin[:, None]
        size = np.linalg.norm(steps[-2:, -2:], axis=0)
        depth, z = (steps[-3, -3], origin[-3]) if layer.ndim > 2 else (1.0, 0.0)
        units = (layer.units[max(-3, -layer.ndim)], *layer.units[-2:])
        upper, lower = (steps[-2:, -2:] / size).tolist()
        return cls((depth, *size.tolist()), (z, *origin[-2:].tolist()), True, units, (tuple(upper), tuple(lower)))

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

    def layer_options(self) -> dict[str, Any]:
        first = int(self.flat)
        options = {"scale": self.scale[first:], "translate": self.translate[first:], "units": self.units[first:]}
        if not np.allclose(self.in_plane, np.eye(2)):
            turn = np.eye(4)
            turn[1:3, 1:3], turn[:3, 3] = self.in_plane, self.translate
            return options | {"translate": (0.0, 0.0, 0.0)[first:], "affine": turn[first:, first:]}
        return options


def units_for(microns_per_pixel: float) -> tuple[str, str, str]:
    """A pixel of exactly 1 is one whose size the input does not give."""
    unit = "pixel" if microns_per_pixel == 1 else "um"
    return unit, unit, unit


@dataclass(frozen=True, eq=False)
class Source:
    """A file or folder, or the pixels of layers that are open. Choosing the same one again reads it again."""

    name: str
    path: Path | None = None
    arrays: tuple[Any, ...] = ()
    names: tuple[str, ...] = ()
    placement: Placement | None = None  # that of the layers

    @classmethod
    def of_layers(cls, layers: Sequence[Any]) -> Self:
        arrays = tuple(layer.data[0] if layer.multiscale else layer.data for layer in layers)
        name = layers[0].name if len(layers) == 1 else f"{len(layers)} layers"
        return cls(name, None, arrays, tuple(layer.name for layer in layers), Placement.of_layer(layers[0]))

    def read(self, codebook_path: Path | None, settings: InputSettings) -> tuple[Experiment, Codebook] | None:
        """None if a codebook must be chosen first."""
        from napari_mfish._io import experiments
        from napari_mfish._io.codebooks import read_codebook

        if self.path is not None and codebook_path is None and self.path.exists():
            codebook_path = experiments.find_codebook(self.path)
            if codebook_path is None:
                return None
        codebook = read_codebook(codebook_path) if codebook_path else None
        if self.path is not None:
            return experiments.open_experiment(self.path, codebook, settings)
        if codebook is None:
            return None
        images, names = self._images(len(codebook.bit_names))
        return experiments.experiment_from_arrays(images, codebook, settings, names=names), codebook

    def _images(self, bits: int) -> tuple[list[Any], list[str]]:
        """One image for each bit: each layer's leading axes are unfolded until the count is the codebook's."""
        images, names = list(self.arrays), list(self.names)
        while len(images) < bits and all(image.ndim > 2 for image in images):
            names = [f"{name} [{i}]" for name, image in zip(names, images, strict=True) for i in range(image.shape[0])]
            images = [plane for image in images for plane in _unfolded(image)]
        if len(images) != bits:
            shapes = ", ".join(sorted({" x ".join(map(str, array.shape)) for array in self.arrays}))
            raise InputError(
                f"The codebook has {bits} bits, but the images in {self.name} ({shapes}) do not make {bits}. "
                "Select one layer for each bit or round, or one stack whose first axis is the bit."
            )
        return images, names


def _unfolded(array: Any) -> list[Any]:
    import dask.array

    lazy = array if isinstance(array, np.ndarray | dask.array.Array) else dask.array.from_array(array, name=False)
    return [lazy[index] for index in range(lazy.shape[0])]
