"""The corrections that a user may switch off."""

from dataclasses import dataclass

from napari_mfish._core.setting_fields import setting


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
