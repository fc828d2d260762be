"""Decode the first field of a benchmark scene with starfish, the peer that speed.py times.

The steps are starfish's documented recipe for MERFISH, after registration on the beads.
Run it with the Python of an environment that holds starfish 0.4.0.
"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd
import tifffile
from starfish import Codebook, ImageStack
from starfish.image import ApplyTransform, Filter, LearnTransform
from starfish.spots import DetectPixels
from starfish.types import Axes, Features, Levels


def read(scene):
    """The bits and the beads as starfish stacks, and the codebook. The scene lists its bits round by round."""
    rows = pd.read_csv(scene / "data_organization.csv")
    images, beads = [], []
    for round_, bits in rows.groupby("imagingRound"):
        frames = tifffile.imread(scene / f"{bits['imageType'].iloc[0]}_0_{round_}.tif")
        frames = frames.astype(np.float32)[:, None] / np.iinfo(np.uint16).max
        images.append(frames[bits["frame"]])
        beads.append(frames[bits["fiducialFrame"].iloc[:1]])
    rounds, colours = len(images), len(images[0])
    table = pd.read_csv(scene / "codebook.csv", keep_default_na=False)
    words = table[rows["readoutName"]].to_numpy().reshape(-1, rounds, colours)
    codebook = Codebook.from_numpy(list(table["name"]), rounds, colours, words)
    return ImageStack.from_numpy(np.stack(images)), ImageStack.from_numpy(np.stack(beads)), codebook


def prepare(images, beads):
    drift = LearnTransform.Translation(beads.sel({Axes.ROUND: 0}), axes=Axes.ROUND, upsampling=100).run(beads)
    images = ApplyTransform.Warp().run(images, transforms_list=drift)
    for step in (
        Filter.GaussianHighPass(sigma=3),
        Filter.DeconvolvePSF(num_iter=15, sigma=1.3, level_method=Levels.CLIP),
        Filter.GaussianLowPass(sigma=1),
    ):
        step.run(images, in_place=True)
    pixels = images.xarray.to_numpy()
    scaled = pixels / np.percentile(pixels, 99, axis=(2, 3, 4), keepdims=True).astype(np.float32)
    top = scaled.max()  # starfish holds only values from 0 to 1
    return ImageStack.from_numpy(scaled / top), top


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("scene", type=Path)
    parser.add_argument("out", type=Path, help="the table of calls to write")
    parser.add_argument("--area", type=int, default=2, help="the fewest pixels of a call")
    parser.add_argument("--brightness", type=float, default=0.5, help="a pixel's least norm, in 99th percentiles")
    arguments = parser.parse_args()

    images, beads, codebook = read(arguments.scene)
    images, top = prepare(images, beads)
    decoder = DetectPixels.PixelSpotDecoder(
        codebook=codebook,
        metric="euclidean",
        distance_threshold=0.5176,
        magnitude_threshold=arguments.brightness / top,
        min_area=arguments.area,
        max_area=np.inf,
    )
    spots = decoder.run(images)[0].to_features_dataframe()
    calls = spots[spots[Features.PASSES_THRESHOLDS]].rename(columns={Features.TARGET: "gene"})
    calls[["x", "y", "gene", "radius"]].to_csv(arguments.out, index=False)


if __name__ == "__main__":
    main()
