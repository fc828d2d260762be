"""What MetaMorph and MetaXpress (ImageXpress) say of an image, in a MetaSeries TIFF or an STK stack."""

import re
from contextlib import suppress
from typing import Any
from xml.etree import ElementTree

from napari_mfish._io.images.image import in_microns


def metamorph_metadata(file: Any) -> dict[str, Any]:
    """The fields of `Image` that an open `TiffFile` states; none for another program's file."""
    found: dict[str, Any] = {}
    if file.is_stk:
        found = _stk_metadata(file)
    elif file.is_metaseries:
        with suppress(ElementTree.ParseError):
            found = _metaseries_metadata(file)
    return {field: value for field, value in found.items() if value}


def _metaseries_metadata(file: Any) -> dict[str, Any]:
    plane = file.metaseries_metadata.get("PlaneInfo", {})
    found: dict[str, Any] = {"title": str(plane.get("stage-label", ""))}
    if plane.get("spatial-calibration-state"):
        size = in_microns(plane.get("spatial-calibration-x"), plane.get("spatial-calibration-units"))
        found["microns_per_pixel"] = abs(size)
    if "stage-position-x" in plane and "stage-position-y" in plane:
        found["origin"] = (in_microns(plane["stage-position-x"], "um"), in_microns(plane["stage-position-y"], "um"))
    if len(file.pages) == 1 and plane.get("_IllumSetting_"):  # further pages may be of other colours
        found["channel_names"] = (str(plane["_IllumSetting_"]),)
    return found


def _stk_metadata(file: Any) -> dict[str, Any]:
    """Without the stage's position, whose sign tifffile loses."""
    stk = file.stk_metadata
    found: dict[str, Any] = {}
    if stk.get("SpatialCalibration"):
        found["microns_per_pixel"] = in_microns(stk.get("XCalibration"), stk.get("CalibrationUnits"))
    lights = re.findall(r"Illumination: *([^\r\n\0]+)", file.pages.first.description)
    if len(lights) == stk["NumberPlanes"] and len(set(lights)) == 1:
        found["channel_names"] = (lights[0].strip(),)
    return found
