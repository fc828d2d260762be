"""What is known of the microscope apart from its images: the camera's orientation, the pixel size and the stage."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

from napari_mfish._core.errors import InputError
from napari_mfish._io.field_names import FieldFinder
from napari_mfish._io.images.volumes import UPRIGHT, Orientation
from napari_mfish._io.layouts.dark_and_flat import DarkAndFlat
from napari_mfish._io.messages import listed, quoted
from napari_mfish._io.text import key_of, read_json
from napari_mfish._io.values import as_flag, as_number

# The keys of MERlin's microscope file, with the values that MERlin takes where one is left out.
MICROSCOPE_DEFAULTS = {"transpose": True, "flip_horizontal": True, "flip_vertical": False, "microns_per_pixel": 0.108}

Origins = Mapping[int, tuple[float, float] | None]  # each field's (x, y) in micrometres, where it is known


@dataclass(frozen=True)
class MicroscopeFile:
    """What MERlin's microscope file says. The defaults stand for having none."""

    orientation: Orientation = UPRIGHT
    microns_per_pixel: float = 0.0
    notes: tuple[str, ...] = ()


@dataclass(frozen=True)
class Instrument:
    """From the user's options and the files that they name. It overrides the images' own metadata."""

    orientation: Orientation
    microns_per_pixel: float  # 0 where they do not say
    positions: Mapping[int | str, tuple[float, float]]  # by fov or by name; empty without a table
    positions_file: Path | None
    dark_and_flat: DarkAndFlat
    psf: Path | None
    files: tuple[Path, ...]  # the table of positions and the microscope file
    notes: tuple[str, ...]

    @property
    def images(self) -> tuple[Path, ...]:
        """Those of the microscope itself, which may lie among the rounds."""
        return (*self.dark_and_flat.paths, *([self.psf] if self.psf else []))

    def origins(self, own: Origins, names: Mapping[int, str] | None = None) -> Origins:
        """The origins of the fields in `own`, which has those from the images' metadata. Fields may have `names`."""
        if not self.positions:
            return own
        if all(isinstance(key, str) for key in self.positions):
            return self._origins_by_name(own, names or {})
        if set(own) <= set(self.positions):
            return {fov: self.positions[fov] for fov in own}
        if {fov - 1 for fov in own} == set(self.positions):  # the files count their fields from 1
            return {fov: self.positions[fov - 1] for fov in own}
        raise InputError(
            f"{self.positions_file} has {len(self.positions)} positions, and none for field "
            f"{listed(sorted(set(own) - set(self.positions)))}; row i, counted from 0, places field i."
        )

    def _origins_by_name(self, own: Origins, names: Mapping[int, str]) -> Origins:
        finder = FieldFinder(names)
        placed = {fov: xy for name, xy in self.positions.items() for fov in finder.named(str(name))}
        if unplaced := [names.get(fov, fov) for fov in own if fov not in placed]:
            raise InputError(
                f"{self.positions_file} places {listed(self.positions, 3)}, and not the field {listed(unplaced)}; "
                "call the fields as they are called here."
            )
        return placed


def read_microscope(path: Path) -> MicroscopeFile:
    given = {key_of(key): value for key, value in read_json(path, "a microscope file").items() if value is not None}
    values = {key: given.get(key_of(key), default) for key, default in MICROSCOPE_DEFAULTS.items()}
    assumed = [f"{key} as {str(value).lower()}" for key, value in values.items() if key_of(key) not in given]
    pixel = as_number(values.pop("microns_per_pixel"), f"In {path}, microns_per_pixel")
    if pixel <= 0:
        raise InputError(f"In {path}, microns_per_pixel is {quoted(pixel)}; it must be above zero.")
    orientation = Orientation(**{key: as_flag(value, f"In {path}, {key}") for key, value in values.items()})
    notes = (f"{path.name} leaves some keys out, so MERlin's defaults apply: {listed(assumed)}.",) if assumed else ()
    return MicroscopeFile(orientation, pixel, notes)
