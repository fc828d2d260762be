"""What the user says about the input where the files do not."""

from dataclasses import dataclass


@dataclass(frozen=True)
class InputSettings:
    """Empty values leave the choice to the reader."""

    bit_order: tuple[int, ...] = ()  # for each bit of the codebook, which of the images as read holds it, from 0
    axes: str = ""
    colours_per_round: tuple[int, ...] = ()
    microns_per_pixel: float = 0.0
    data_organization: str = ""
    positions: str = ""
    microscope: str = ""
