"""The sample data, and simulated experiments as a microscope would leave them on disk."""

import json
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import tifffile

from napari_mfish._core.arrays import Volume
from napari_mfish._core.experiment import Experiment, Field
from napari_mfish._io.tables.codebooks import write_codebook
from napari_mfish._simulation.scene import Optics, Scene, Simulation, simulate

SAMPLE = Scene(
    shape=(512, 512),
    planes=4,
    z_step=0.6,
    overhang=0.3,
    density=0.002,
    off_target=0.0002,
    granules=0.00001,
    brightness=600.0,
    optics=Optics(spherical_aberration=0.02),
    drift=2.0,
    focus_drift=0.08,
    rotation=0.2,
    warp=0.5,
    chromatic_shift=(0.3, -0.2),
    chromatic_focus=0.1,
    crosstalk=0.02,
)

_IMAGE_TYPE = "rounds"
_PATTERN = r"(?P<imageType>[a-z]+)_(?P<fov>[0-9]+)_(?P<imagingRound>[0-9]+)"
_DAPI_COLOUR = "405"  # lasers, in nanometres
_BEAD_COLOUR = 488
_TOTAL_ABUNDANCE = 1e6  # as for TPM


class _Channel(NamedTuple):
    name: str
    colour: str
    volume: Volume


def write_sample(folder: Path) -> None:
    """Simulate the demo's scene, and save it in `folder`."""
    write_simulation(simulate(SAMPLE), folder)


def write_simulation(simulation: Simulation, folder: Path) -> None:
    """MERlin's layout with codebook.csv and abundance.csv, the labels in cells/ and the rest in truth/."""
    for subfolder in ("cells", "truth"):
        (folder / subfolder).mkdir(parents=True, exist_ok=True)

    experiment = simulation.experiment
    for fov in experiment.origins:
        organization = _write_field(experiment.load(fov), folder)
        tifffile.imwrite(folder / "cells" / f"cells_{fov:03}.tif", simulation.labels(fov), compression="zlib")
    organization.to_csv(folder / "data_organization.csv", index=False)
    pd.DataFrame(list(experiment.origins.values())).to_csv(folder / "positions.csv", header=False, index=False)
    _write_microscope(experiment, folder / "microscope.json")

    codebook = simulation.codebook
    write_codebook(codebook, folder / "codebook.csv")
    abundance = pd.DataFrame({"gene": codebook.names, "abundance": _TOTAL_ABUNDANCE * simulation.abundance})
    abundance[~codebook.is_blank].to_csv(folder / "abundance.csv", index=False)
    simulation.truth.to_csv(folder / "truth" / "molecules.csv", index=False)
    _write_focus(simulation, folder / "truth" / "focus.csv")


def _write_focus(simulation: Simulation, path: Path) -> None:
    names = simulation.codebook.bit_names
    fovs = simulation.experiment.origins
    fields = [pd.DataFrame({"fov": fov, "bit": names, "z_shift": simulation.z_shifts(fov)}) for fov in fovs]
    pd.concat(fields).to_csv(path, index=False)


def _write_microscope(experiment: Experiment, path: Path) -> None:
    _, height, width = experiment.shape
    microscope = {
        "transpose": False,
        "flip_horizontal": False,
        "flip_vertical": False,
        "microns_per_pixel": experiment.microns_per_pixel,
        "image_dimensions": (width, height),
    }
    path.write_text(json.dumps(microscope, indent=2))


def _write_field(field: Field, folder: Path) -> pd.DataFrame:
    """Write one file for each round, and return the data organization that describes them."""
    rows: list[dict[str, Any]] = []
    for round_ in sorted({bit.round for bit in field.bits}):
        frames = []
        fiducial = {}
        if field.beads:
            frames.append(field.beads[round_][0])
            fiducial = {
                "fiducialImageType": _IMAGE_TYPE,
                "fiducialRegExp": _PATTERN,
                "fiducialImagingRound": round_,
                "fiducialFrame": 0,
                "fiducialColor": _BEAD_COLOUR,
            }
        for channel in _channels_of(field, round_):
            first_frame = len(frames)
            frames.extend(channel.volume[:])
            row = {
                "channelName": channel.name,
                "readoutName": channel.name,
                "imageType": _IMAGE_TYPE,
                "imageRegExp": _PATTERN,
                "bitNumber": len(rows) + 1,
                "imagingRound": round_,
                "color": channel.colour,
                "frame": list(range(first_frame, len(frames))),
            }
            if field.z_microns:
                row["zPos"] = list(field.z_microns)
            rows.append(row | fiducial)
        path = folder / f"{_IMAGE_TYPE}_{field.fov:03}_{round_:02}.tif"
        tifffile.imwrite(path, np.stack(frames), photometric="minisblack")
    return pd.DataFrame(rows)


def _channels_of(field: Field, round_: int) -> list[_Channel]:
    """The bits of one round, and then its stains."""
    images = zip(field.bits, field.images, strict=True)
    bits = [_Channel(bit.name, bit.colour, image) for bit, image in images if bit.round == round_]
    stains = [_Channel(stain.name, _DAPI_COLOUR, stain.volume) for stain in field.stains if stain.round == round_]
    return bits + stains
