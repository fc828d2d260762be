"""The settings that the forms, the command line and the saved file share."""

import math
from dataclasses import dataclass, field
from typing import Any, Literal

from napari_mfish._core.errors import InputError
from napari_mfish._core.exclusion import Exclusion
from napari_mfish._core.setting_fields import Checked, setting

Decoder = Literal["soft", "gmm", "map", "mle", "moffitt"]
BackendName = Literal["auto", "cpu", "cuda"]
Reference = Literal["auto", "beads", "stain", "spots", "none"]


def _option(default: Any, label: str, tooltip: str, **limits: float) -> Any:
    return setting(default, label, tooltip, advanced=True, **limits)


def _optional_file(label: str, tooltip: str, placeholder: str) -> Any:
    return field(default="", metadata={**_option("", label, tooltip).metadata, "placeholder": placeholder})


def _optional_image(label: str, what: str) -> Any:
    return _optional_file(label, f"{what}: a file with one plane, or one for each colour or bit.", "none")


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
    psf: str = _optional_file(
        "Measured PSF",
        "The point-spread function, as a z stack of one bead: a file, or a folder with a file for each colour. "
        "Without it, one is learnt from the images.",
        "learnt from the images",
    )
    pattern: str = _option(
        "", "Path pattern", "What the parts of the images' paths mean, as in Round{round}/tile{fov}_ch{colour}.tif."
    )
    rounds: str = _option(
        "", "Rounds of the code", "The rounds that hold the bits, in order, as in 1-6 or 2,3,5,4. Others are stains."
    )
    channels: str = _option(
        "", "Channels of the code",
        "The channels that hold the bits, in the codebook's order, as in A=Cy5,C=TXR,G=Cy3,T=FAM or 1,2,3. "
        "Others are stains.",
    )  # fmt: skip

    def __post_init__(self) -> None:
        if min(self.bit_order, default=0) < 0 or len(set(self.bit_order)) < len(self.bit_order):
            raise InputError(f"The bit order is {list(self.bit_order)}; name each image once, counting from 0.")
        if min(self.colours_per_round, default=1) < 1:
            raise InputError(f"The colours per round are {list(self.colours_per_round)}; each must be at least 1.")
        if not (math.isfinite(self.microns_per_pixel) and self.microns_per_pixel >= 0):
            raise InputError(f"The pixel size is {self.microns_per_pixel}; give it in micrometres, or 0 to read it.")
        letters = self.axis_letters
        if not set(letters) <= set("BRCZFYX") or len(set(letters)) < len(letters):
            raise InputError(
                f"The axes are {self.axes!r}; use each of B (bit), R (round), C (colour), Z, F (field), Y and X "
                "at most once, as in RCZYX."
            )

    @property
    def axis_letters(self) -> str:
        """The axes in capitals, with time taken for rounds."""
        return self.axes.strip().upper().replace("T", "R")


@dataclass(frozen=True)
class RegistrationSettings(Checked):
    reference: Reference = setting(
        "auto", "Register on", "auto takes beads, else a stain imaged in every round, else the spots themselves."
    )
    max_shift: int = setting(
        500, "Largest shift (px)", "How far a round may have drifted from the first.", advanced=True, min=1, max=1000
    )


@dataclass(frozen=True)
class CorrectionSettings:
    """Each is applied only as far as the images call for it."""

    faulty_pixels: bool = setting(True, "Faulty pixels", "Find and repair the camera's hot, warm and dead pixels.")
    rotation: bool = setting(True, "Rotation and scale", "Let a round turn, by up to 5 degrees, and stretch.")
    warp: bool = setting(True, "Warp", "Let a round bend smoothly, as tissue does.")
    colour_distortion: bool = setting(True, "Colour distortion", "Give each colour its own magnification and bend.")
    illumination: bool = setting(True, "Uneven illumination", "Estimate how the light falls off across the camera.")
    staining: bool = setting(True, "Uneven staining", "Let each bit's brightness vary smoothly across the field.")
    bubbles: bool = setting(True, "Bubbles", "Where a patch was left unstained, take its bits as missing, not as dark.")
    carry_over: bool = setting(True, "Carry-over", "Subtract the light that stripping left from the round before.")
    crosstalk: bool = setting(True, "Cross-talk", "Subtract the light that leaks between the colours of a round.")
    clumps: bool = setting(True, "Clumps", "Subtract lipofuscin and other clumps that shine in every bit.")
    focus: bool = setting(True, "Focus", "In a stack, let each round and each colour lie higher or lower.")


@dataclass(frozen=True)
class DetectionSettings(Checked):
    threshold: float = setting(
        2.0, "Peak threshold (x noise)", "How far above the noise a peak must stand in several bits at once.",
        min=0.5, max=1e6, step=0.25,
    )  # fmt: skip
    spot_width: float = setting(
        0.0, "Spot width (px)", "A spot's Gaussian sigma. 0 measures it from the images.", min=0, max=6, step=0.1
    )
    isolation: float = setting(
        5.0, "Isolation (px)", "Spots nearer than this to another are left out of the mixture fit, but decoded.",
        advanced=True, min=0, max=50, step=0.5,
    )  # fmt: skip
    density: float = setting(
        12.0, "Most neighbours", "Spots with more peaks than this within 10 px are left out of the mixture fit.",
        advanced=True, min=0, max=100, step=1,
    )  # fmt: skip
    symmetry: float = setting(
        0.5, "Least symmetry", "1 is a round spot. Lopsided ones are left out of the fit and of the paper's decoders.",
        advanced=True, min=0, max=1, step=0.05,
    )  # fmt: skip
    correlation: float = setting(
        0.7, "Least neighbour correlation",
        "How well the bits of neighbouring pixels must follow the peak's, for the fit and the paper's decoders.",
        advanced=True, min=-1, max=1, step=0.05,
    )  # fmt: skip


@dataclass(frozen=True)
class DecodingSettings(Checked):
    decoder: Decoder = setting(
        "soft", "Decoder",
        "soft fits the molecules and resolves overlaps. gmm weighs each peak's intensities under the fitted Gaussians. "
        "The others threshold each bit first.",
    )  # fmt: skip
    prior: str = setting("estimate", "Prior", "estimate, uniform, or a table of genes and their abundances.")
    q: float = setting(0.5, "Threshold q", "The least posterior that a call needs.", min=0, max=1, step=0.01)
    target_fdr: float = setting(
        0.0, "Target error rate", "Choose the lowest q whose expected FDR is at most this. 0 keeps q as given.",
        min=0, max=1, step=0.01,
    )  # fmt: skip


@dataclass(frozen=True)
class Settings(Checked):
    """Everything that decides the calls, apart from the images and the codebook."""

    input: InputSettings = field(default_factory=InputSettings)
    registration: RegistrationSettings = field(default_factory=RegistrationSettings)
    detection: DetectionSettings = field(default_factory=DetectionSettings)
    decoding: DecodingSettings = field(default_factory=DecodingSettings)
    exclusions: tuple[Exclusion, ...] = ()
    backend: BackendName = "auto"
    corrections: CorrectionSettings = field(default_factory=CorrectionSettings)
