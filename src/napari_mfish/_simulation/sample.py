"""The sample data, and simulated experiments as a microscope would leave them on disk."""

import json
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import tifffile

from napari_mfish._core.experiment import Field, Volume
from napari_mfish._io.tables.codebooks import write_codebook
from napari_mfish._simulation.scene import Scene, Simulation, simulate

SAMPLE = Scene(
    shape=(512, 512), density=0.007, drift=2.0, rotation=0.2, warp=0.5, chromatic_shift=(0.3, -0.2), crosstalk=0.02
)

_IMAGE_TYPE = "rounds"
_PATTERN = r"(?P<imageType>[a-z]+)_(?P<fov>[0-9]+)_(?P<imagingRound>[0-9]+)"


def write_sample(folder: Path) -> None:
    write_simulation(simulate(SAMPLE), folder)


def write_simulation(simulation: Simulation, folder: Path) -> None:
    """MERlin's layout with codebook.csv and abundance.csv, the labels in cells/ and the molecules in truth/."""
    experiment, codebook = simulation.experiment, simulation.codebook
    for part in ("cells", "truth"):
        (folder / part).mkdir(parents=True, exist_ok=True)
    for fov in experiment.origins:
        organization = _write_field(experiment.load(fov), folder)
        tifffile.imwrite(folder / "cells" / f"cells_{fov:03}.tif", simulation.labels(fov), compression="zlib")
    organization.to_csv(folder / "data_organization.csv", index=False)
    pd.DataFrame(list(experiment.origins.values())).to_csv(folder / "positions.csv", header=False, index=False)
    microscope = {
        **dict.fromkeys(("transpose", "flip_horizontal", "flip_vertical"), False),
        "microns_per_pixel": experiment.microns_per_pixel,
        "image_dimensions": experiment.shape[:0:-1],
    }
    (folder / "microscope.json").write_text(json.dumps(microscope, indent=2))
    write_codebook(codebook, folder / "codebook.csv")
    abundance = pd.DataFrame({"gene": codebook.names, "abundance": 1e6 * simulation.abundance})
    abundance[~codebook.is_blank].to_csv(folder / "abundance.csv", index=False)
    simulation.truth.to_csv(folder / "truth" / "molecules.csv", index=False)


def _write_field(field: Field, folder: Path) -> pd.DataFrame:
    """Write one file for each round, and return the data organization that describes them."""
    channels: list[tuple[str, int, str, Volume]] = [
        *((bit.name, bit.round, bit.colour, image) for bit, image in zip(field.bits, field.images, strict=True)),
        *((stain.name, stain.round, "405", stain.volume) for stain in field.stains),
    ]
    rows: list[dict[str, Any]] = []
    for round_ in sorted({bit.round for bit in field.bits}):
        frames = [field.beads[round_][0]] if field.beads else []
        fiducial = {
            "fiducialImageType": _IMAGE_TYPE,
            "fiducialRegExp": _PATTERN,
            "fiducialImagingRound": round_,
            "fiducialFrame": 0,
            "fiducialColor": 488,
        }
        for name, _, colour, volume in (channel for channel in channels if channel[1] == round_):
            row = {
                "channelName": name,
                "readoutName": name,
                "imageType": _IMAGE_TYPE,
                "imageRegExp": _PATTERN,
                "bitNumber": len(rows) + 1,
                "imagingRound": round_,
                "color": colour,
                "frame": list(range(len(frames), len(frames) + volume.shape[0])),
                "zPos": list(field.z_microns or ()),
            }
            rows.append(row | fiducial if field.beads else row)
            frames.extend(volume[:])
        path = folder / f"{_IMAGE_TYPE}_{field.fov:03}_{round_:02}.tif"
        tifffile.imwrite(path, np.stack(frames), photometric="minisblack")
    return pd.DataFrame(rows)
