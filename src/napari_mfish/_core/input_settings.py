"""What the user says about the input where the files do not."""

import math
from dataclasses import dataclass, field
from typing import Any

from napari_mfish._core.errors import InputError
from napari_mfish._core.setting_fields import setting


def _option(default: Any, label: str, tooltip: str, **limits: float) -> Any:
    return setting(default, label, tooltip, advanced=True, **limits)


def _optional_image(label: str, what: str) -> Any:
    tooltip = f"{what}: a file with one plane, or one for each colour or bit."
    return field(default="", metadata={**_option("", label, tooltip).metadata, "placeholder": "none"})


@dataclass(frozen=True)
class InputSettings:
    """Empty values leave the choice to the reader."""

    bit_order: tuple[int, ...] = _option(
        (), "Bit order", "For each bit of the codebook, which of the images as read holds it, counted from 0."
    )
    axes: str = _option(
        "", "Axes", "The axes of an image file, slowest first, as in RCZYX: B bit, R round, C colour, Z plane, F field."
    )
    colours_per_round: tuple[int, ...] = _option(
        (), "Colours per round", "How many bits each round holds, as in 3,3,3,3,2,2. One number serves every round."
    )
    microns_per_pixel: float = _option(
        0.0, "Pixel size (µm)", "0 takes the pixel size from the files.", min=0, max=1000, step=0.001
    )
    data_organization: str = _option("", "Data organization", "MERlin's table of which file and frame holds each bit.")
    positions: str = _option("", "Positions", "A table of each field's x and y in micrometres.")
    microscope: str = _option("", "Microscope", "MERlin's JSON file of camera orientation and pixel size.")
    dark_image: str = _optional_image("Dark image", "What the camera records without light")
    flat_image: str = _optional_image("Flat image", "An image of an evenly fluorescent slide")

    def __post_init__(self) -> None:
        if min(self.bit_order, default=0) < 0 or len(set(self.bit_order)) < len(self.bit_order):
            raise InputError(f"The bit order is {list(self.bit_order)}; name each image once, counting from 0.")
        if min(self.colours_per_round, default=1) < 1:
            raise InputError(f"The colours per round are {list(self.colours_per_round)}; each must be at least 1.")
        if not (math.isfinite(self.microns_per_pixel) and self.microns_per_pixel >= 0):
            raise InputError(f"The pixel size is {self.microns_per_pixel}; give it in micrometres, or 0 to read it.")
        letters = self.axes.strip().upper().replace("T", "R")
        if not set(letters) <= set("BRCZFYX") or len(set(letters)) < len(letters):
            raise InputError(
                f"The axes are {self.axes!r}; use each of B (bit), R (round), C (colour), Z, F (field), Y and X "
                "at most once, as in RCZYX."
            )
