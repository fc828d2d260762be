"""The settings that the forms, the command line and the saved file share."""

from dataclasses import dataclass, field
from typing import Literal

from napari_mfish._core.correction_settings import CorrectionSettings
from napari_mfish._core.exclusion import Exclusion
from napari_mfish._core.input_settings import InputSettings
from napari_mfish._core.setting_fields import Checked, setting

Decoder = Literal["soft", "map", "mle", "moffitt"]
BackendName = Literal["auto", "cpu", "cuda"]
Reference = Literal["auto", "beads", "stain", "spots", "none"]


@dataclass(frozen=True)
class RegistrationSettings(Checked):
    reference: Reference = setting(
        "auto", "Register on", "auto takes beads, else a stain imaged in every round, else the spots themselves."
    )
    max_shift: int = setting(
        500, "Largest shift (px)", "How far a round may have drifted from the first.", advanced=True, min=1, max=1000
    )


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
        "soft", "Decoder", "soft weighs the intensities and resolves overlaps; the others threshold each bit first."
    )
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
