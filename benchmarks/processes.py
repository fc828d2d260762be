"""The time and memory of whole processes, on Linux or macOS.

A child's peak memory starts from its parent's. So a script that measures must stay small: it imports no NumPy, and
simulates and scores in other processes.
"""

import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

COMMAND = Path(sys.executable).with_name("napari-mfish")
BENCHMARKS = Path(__file__).resolve().parent
RSS_UNITS_PER_GIBIBYTE = 2**30 if sys.platform == "darwin" else 2**20  # macOS counts bytes, and Linux KiB


class Cost(NamedTuple):
    seconds: float  # wall time
    gibibytes: float  # peak resident memory

    def __str__(self) -> str:
        return f"{self.seconds:7.2f} s {self.gibibytes:5.2f} GiB"


def measure(*command: object) -> Cost:
    """Runs a command. If it fails, the benchmark ends with its output."""
    words = [str(word) for word in command]
    with tempfile.TemporaryFile("w+") as log:
        start = time.perf_counter()
        process = subprocess.Popen(words, stdout=log, stderr=log)
        _, status, usage = os.wait4(process.pid, 0)
        seconds = time.perf_counter() - start
        process.returncode = os.waitstatus_to_exitcode(status)
        if process.returncode:
            log.seek(0)
            sys.exit(f"{log.read()}\nThis failed: {' '.join(words)}")
    return Cost(seconds, usage.ru_maxrss / RSS_UNITS_PER_GIBIBYTE)


def summarise(costs: Sequence[Cost]) -> Cost:
    """The median time, and the most memory."""
    return Cost(statistics.median(cost.seconds for cost in costs), max(cost.gibibytes for cost in costs))


def show(what: str, cost: Cost, remark: str = "") -> None:
    print(f"{what:<36}{cost}  {remark}".rstrip(), flush=True)


def simulate_typical(folder: Path, size: int, grid: tuple[int, int] = (1, 1), planes: int = 1) -> None:
    """Has scenes.py write its scene `typical`: `grid` (rows, columns) of fields, with `planes` of `size` px a side."""
    options = ("--size", size, "--grid", *grid, "--planes", planes)
    measure(sys.executable, BENCHMARKS / "scenes.py", "typical", folder, *options)


def gene_calls(result_folder: Path) -> int:
    return json.loads((result_folder / "run.json").read_text())["summary"]["gene_calls"]
