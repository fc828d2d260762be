"""Time and peak memory of `napari-mfish decode` from 10 to 100 fields, with cells, and a line through them.

Needs Linux or macOS, and a machine that is otherwise idle.
"""

import argparse
import json
import multiprocessing
import shutil
import statistics
import tempfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from speed import COMMAND, DENSITY, measure, show

GRIDS = ((2, 5), (4, 10), (7, 10), (10, 10))


def write_grid(folder, side, grid):
    from napari_mfish._simulation.sample import write_simulation
    from napari_mfish._simulation.scene import Scene, simulate

    scene = Scene(shape=(side, side), grid=grid, overlap=side // 10, density=DENSITY, stain="none")
    write_simulation(simulate(scene), folder)


def decode(scratch, side, grid):
    """The cost of a run, the cost of repeating it with a new q, and its number of calls."""
    images, out = scratch / "images", scratch / "out"
    # Another process simulates, since a child's peak memory counts from its parent's.
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        pool.submit(write_grid, images, side, grid).result()
    command = COMMAND, "decode", images, "--out", out, "--cells", images / "cells"
    first = measure(*command)
    calls = json.loads((out / "run.json").read_text())["summary"]["gene_calls"]
    again = measure(*command[:-2], "--q", "0.9")
    for folder in (images, out):
        shutil.rmtree(folder)
    return first, again, calls


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--side", type=int, default=256, help="of a field, in pixels (default: 256)")
    side = parser.parse_args().side
    fields, seconds = [], []
    with tempfile.TemporaryDirectory() as scratch:
        decode(Path(scratch), 64, (1, 1))  # compiles the kernels
        for rows, columns in GRIDS:
            cost, again, calls = decode(Path(scratch), side, (rows, columns))
            fields.append(rows * columns)
            seconds.append(cost.seconds)
            show(f"{fields[-1]} fields of {side} x {side}", cost, f"{calls:,} calls; a new q {again.seconds:.1f} s")
    each, start = statistics.linear_regression(fields, seconds)
    print(f"Line: {start:.1f} s + {each:.3f} s a field (r = {statistics.correlation(fields, seconds):.4f})")
    print(f"1,000 fields, extrapolated and not measured: {(start + 1000 * each) / 60:.1f} min")


if __name__ == "__main__":
    main()
