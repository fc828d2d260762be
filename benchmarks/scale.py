"""Time and peak memory of `napari-mfish decode` from 10 to 100 fields, with cells, and a line through them.

Needs Linux or macOS, and a machine that is otherwise idle.
"""

import argparse
import statistics
import tempfile
from pathlib import Path
from typing import NamedTuple

from processes import COMMAND, Cost, gene_calls, measure, show, simulate_typical

GRIDS = ((2, 5), (4, 10), (7, 10), (10, 10))  # (rows, columns) of fields
FIELD_SIZE = 256  # px; small, so that what grows with the number of fields stands out
WARM_UP_SIZE = 64  # px; enough to compile the kernels
NEW_Q = 0.9  # any but the default
WHOLE_SLIDE = 1000  # fields


class Measurement(NamedTuple):
    first: Cost
    with_new_q: Cost  # of the same command again, which decodes nothing
    gene_calls: int


def measure_grid(size: int, grid: tuple[int, int]) -> Measurement:
    with tempfile.TemporaryDirectory() as scratch:
        images = Path(scratch) / "images"
        simulate_typical(images, size, grid)
        out = Path(scratch) / "out"
        command = (COMMAND, "decode", images, "--out", out)
        first = measure(*command, "--cells", images / "cells")
        calls = gene_calls(out)
        return Measurement(first, measure(*command, "--q", NEW_Q), calls)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--size", type=int, default=FIELD_SIZE, help="a field's side in pixels (default: %(default)s)")
    size = parser.parse_args().size

    print("Scene: `typical`, from the project's own simulator")
    measure_grid(WARM_UP_SIZE, (1, 1))
    seconds_by_fields = {}
    for rows, columns in GRIDS:
        fields = rows * columns
        measured = measure_grid(size, (rows, columns))
        seconds_by_fields[fields] = measured.first.seconds
        remark = f"{measured.gene_calls:,} calls; a new q {measured.with_new_q.seconds:.1f} s"
        show(f"{fields} fields of {size} x {size}", measured.first, remark)

    counts = list(seconds_by_fields)
    seconds = list(seconds_by_fields.values())
    line = statistics.linear_regression(counts, seconds)
    correlation = statistics.correlation(counts, seconds)
    print(f"Line: {line.intercept:.1f} s + {line.slope:.3f} s a field (r = {correlation:.4f})")
    minutes = (line.intercept + WHOLE_SLIDE * line.slope) / 60
    print(f"{WHOLE_SLIDE:,} fields, extrapolated and not measured: {minutes:.1f} min")


if __name__ == "__main__":
    main()
