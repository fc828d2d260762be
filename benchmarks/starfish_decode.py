"""Decode the first field of a benchmark scene with starfish, the tool that speed.py compares with.

The steps are starfish's documented recipe for MERFISH, after registration on the beads.
Run it with the Python of an environment that holds starfish 0.4.0.
"""

import argparse
import re
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import tifffile
from starfish import Codebook, ImageStack
from starfish.image import ApplyTransform, Filter, LearnTransform
from starfish.spots import DetectPixels
from starfish.types import Axes, Features, Levels

# From the recipe.
HIGH_PASS_SIGMA = 3  # px
DECONVOLUTION_ITERATIONS = 15
LOW_PASS_SIGMA = 1  # px
MOST_DISTANCE = 0.5176  # between unit vectors: that of a word of weight 4 from itself with one bit lost

UPSAMPLING = 100  # registers to a hundredth of a pixel
SPOT_SIGMA = 1.3  # px, as simulated
SCALE_PERCENTILE = 99  # of each bit's pixels; it evens out the bits' brightness
VOLUME_AXES = (2, 3, 4)  # of starfish's (round, colour, z, y, x)


class Field(NamedTuple):
    images: ImageStack
    beads: ImageStack
    codebook: Codebook


class ScaledImages(NamedTuple):
    images: ImageStack  # from 0 to 1, which is all that starfish holds
    brightest: float  # what 1 stands for, in units of a bit's SCALE_PERCENTILE


def read_field(scene: Path) -> Field:
    """Reads a scene of one plane, whose data organization lists the bits round by round."""
    organization = pd.read_csv(scene / "data_organization.csv", dtype={"frame": str})
    images = []
    beads = []
    for round_, bits in organization.groupby("imagingRound"):
        counts = tifffile.imread(file_of_round(scene, bits["imageRegExp"].iloc[0], round_))
        frames = counts.astype(np.float32)[:, None] / np.iinfo(np.uint16).max
        bit_frames = bits["frame"].str.strip("[]").astype(int)  # a number, or a list of one
        images.append(frames[bit_frames])
        beads.append(frames[bits["fiducialFrame"].iloc[:1]])

    rounds = len(images)
    colours = len(images[0])
    table = pd.read_csv(scene / "codebook.csv", keep_default_na=False)
    words = table[organization["readoutName"]].to_numpy().reshape(-1, rounds, colours)
    codebook = Codebook.from_numpy(list(table["name"]), rounds, colours, words)
    return Field(ImageStack.from_numpy(np.stack(images)), ImageStack.from_numpy(np.stack(beads)), codebook)


def file_of_round(scene: Path, pattern: str, round_: int) -> Path:
    for path in scene.glob("*.tif"):
        parts = re.match(pattern, path.stem)
        if parts and int(parts["fov"]) == 0 and int(parts["imagingRound"]) == round_:
            return path
    raise SystemExit(f"{scene} has no image of round {round_} in field 0.")


def register_and_filter(field: Field) -> ImageStack:
    first_beads = field.beads.sel({Axes.ROUND: 0})
    drift = LearnTransform.Translation(first_beads, axes=Axes.ROUND, upsampling=UPSAMPLING).run(field.beads)
    images = ApplyTransform.Warp().run(field.images, transforms_list=drift)
    for step in (
        Filter.GaussianHighPass(sigma=HIGH_PASS_SIGMA),
        Filter.DeconvolvePSF(num_iter=DECONVOLUTION_ITERATIONS, sigma=SPOT_SIGMA, level_method=Levels.CLIP),
        Filter.GaussianLowPass(sigma=LOW_PASS_SIGMA),
    ):
        step.run(images, in_place=True)
    return images


def scale_bits(images: ImageStack) -> ScaledImages:
    pixels = images.xarray.to_numpy()
    scaled = pixels / np.percentile(pixels, SCALE_PERCENTILE, axis=VOLUME_AXES, keepdims=True).astype(np.float32)
    brightest = scaled.max()
    return ScaledImages(ImageStack.from_numpy(scaled / brightest), brightest)


def decode(scaled: ScaledImages, codebook: Codebook, least_area: int, least_brightness: float) -> pd.DataFrame:
    decoder = DetectPixels.PixelSpotDecoder(
        codebook=codebook,
        metric="euclidean",
        distance_threshold=MOST_DISTANCE,
        magnitude_threshold=least_brightness / scaled.brightest,
        min_area=least_area,
        max_area=np.inf,
    )
    spots = decoder.run(scaled.images)[0].to_features_dataframe()
    return spots[spots[Features.PASSES_THRESHOLDS]].rename(columns={Features.TARGET: "gene"})


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("scene", type=Path)
    parser.add_argument("out", type=Path, help="the table of calls to write")
    parser.add_argument("--area", type=int, default=2, help="the fewest pixels of a call")
    parser.add_argument("--brightness", type=float, default=0.5, help="a pixel's least norm, in 99th percentiles")
    arguments = parser.parse_args()

    field = read_field(arguments.scene)
    codebook = field.codebook
    scaled = scale_bits(register_and_filter(field))
    del field  # or the raw images would count towards starfish's peak memory
    calls = decode(scaled, codebook, arguments.area, arguments.brightness)
    calls[["x", "y", "gene", "radius"]].to_csv(arguments.out, index=False)


if __name__ == "__main__":
    main()
