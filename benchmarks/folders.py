"""How long it takes to understand a folder of many files, and how many of them are opened for it."""

import argparse
import sys
import tempfile
import time
from itertools import product
from pathlib import Path

import numpy as np
import tifffile
from printing import print_header, print_row

from napari_mfish._core.codebook import Codebook
from napari_mfish._io.layouts.experiments import open_experiment
from napari_mfish._io.tables.barcodes import round_and_colour_names

ROUNDS = 4
COLOURS = 4
WELLS = 5
SIDE = 96  # pixels, so that the folder takes 1 GB; of a larger image only the middle would be read
MOLECULES = 80
GENES = 40
PATHS = (
    "Round{round}/Well_B{well}/tile{tile}_ch{colour}.tif",
    "{colour}_{tile}_{well}_{round}.tif",
)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--files", type=int, default=50_000, help="(default: %(default)s)")
    tiles = parser.parse_args().files // (ROUNDS * COLOURS * WELLS)
    opened: set[str] = set()
    sys.addaudithook(lambda event, details: opened.add(str(details[0])) if event == "open" else None)
    print_header("Paths", "Files", "Files opened", "Seconds", "Reading")
    for paths in PATHS:
        with tempfile.TemporaryDirectory() as folder:
            codebook = write_folder(Path(folder), paths, tiles)
            opened.clear()
            started = time.perf_counter()
            experiment, _ = open_experiment(folder, codebook)
            seconds = time.perf_counter() - started
            images = sum(name.endswith(".tif") for name in opened)
            files = tiles * ROUNDS * COLOURS * WELLS
            print_row(f"`{paths}`", files, images, f"{seconds:.1f}", experiment.reading.pattern)


def write_folder(folder: Path, paths: str, tiles: int) -> Codebook:
    rng = np.random.default_rng(0)
    codes = rng.permutation(list(product(range(COLOURS), repeat=ROUNDS)))[:GENES]
    words = np.eye(COLOURS, dtype=bool)[codes].reshape(GENES, -1)
    for well, tile in product(range(WELLS), range(tiles)):
        rows, columns = np.exp(-0.5 * ((np.arange(SIDE) - rng.uniform(0, SIDE, (2, MOLECULES, 1))) / 1.3) ** 2)
        heights = 500 * words[rng.integers(GENES, size=MOLECULES)]
        for bit, (round_, colour) in enumerate(product(range(ROUNDS), range(COLOURS))):
            pixels = 200 + (rows * heights[:, [bit]]).T @ columns + rng.uniform(0, 30, (SIDE, SIDE))
            path = folder / paths.format(round=round_ + 1, well=well + 1, tile=tile, colour=colour)
            path.parent.mkdir(parents=True, exist_ok=True)
            tifffile.imwrite(path, pixels.astype(np.uint16), metadata=None)
    names = tuple(f"G{gene}" for gene in range(GENES))
    return Codebook(names, words, round_and_colour_names(ROUNDS, COLOURS), ("",) * GENES)


if __name__ == "__main__":
    main()
