"""Time `napari-mfish decode` as a whole process: on one field, against starfish, on several fields, and as images grow.

Needs Linux or macOS, and a machine that is otherwise idle.
"""

import argparse
import json
import math
import os
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

import shared_folder
from processes import BENCHMARKS, COMMAND, Cost, gene_calls, measure, show, simulate_typical, summarise

FIELD_SIZE = 2048  # px; the side of a common camera
FIELDS = 4  # enough that start-up and the fit do not decide the time
TINY_SIZE = 96  # px; so small that a run is nearly all start-up
GROWTH = 10  # how many times the data of the larger runs
START_UP_REPEATS = 5  # these are short, and so vary most


class OwnScene:
    """The scene `typical` of scenes.py, with the scorer of scoring.py."""

    description = "`typical`, from the project's own simulator"
    scorer = BENCHMARKS / "scoring.py"

    def write(self, folder: Path, size: int, fields: int) -> None:
        simulate_typical(folder, size, grid=(1, fields))


class SharedScene:
    """The maintainers' scene of the same name, with their scorer."""

    def __init__(self, shared: Path) -> None:
        self.maker = shared / "bench" / "make_scene.py"
        self.scorer = shared / "bench" / "score.py"
        self.description = f"`typical`, from {self.maker}"

    def write(self, folder: Path, size: int, fields: int) -> None:
        measure(sys.executable, self.maker, "typical", folder, "--size", size, "--fovs", fields)


class Run(NamedTuple):
    cost: Cost
    out: Path  # the result folder


class Bench:
    def __init__(self, scene: OwnScene | SharedScene, backend: str, repeats: int, scratch: Path) -> None:
        self.scene = scene
        self.backend = backend
        self.repeats = repeats
        self.scratch = scratch

    def one_field(self, size: int, starfish_python: str | None) -> None:
        """Must be the first to decode, since it times the run that compiles the kernels."""
        images = self.scratch / "one field"
        self.scene.write(images, size, fields=1)
        first = self.decode(images)
        runs = self.repeated_decode(images)
        starfish_calls = self.scratch / "starfish.csv"
        if starfish_python:
            measure(starfish_python, "-c", "import starfish")  # its bytecode is compiled before it is timed
            starfish = measure(starfish_python, BENCHMARKS / "starfish_decode.py", images, starfish_calls)
            # A shared machine's speed drifts, so ours is timed both before and after starfish.
            runs += self.repeated_decode(images)

        warm = summarise([run.cost for run in runs])
        show(f"decode {size} x {size}", warm, self.f1(images, first.out / "transcripts.csv"))
        compiling = first.cost.seconds - warm.seconds
        show("  first run, empty kernel cache", first.cost, f"compiling takes {compiling:.1f} s")
        if starfish_python:
            ratio = starfish.seconds / warm.seconds
            show("  starfish", starfish, f"{self.f1(images, starfish_calls)}, {ratio:.1f} times as long")

    def several_fields(self, size: int, fields: int) -> None:
        """One run over all the fields, which share its start-up and its fit."""
        images = self.scratch / "several fields"
        self.scene.write(images, size, fields)
        runs = self.repeated_decode(images)
        cost = summarise([run.cost for run in runs])
        remark = f"{cost.seconds / fields:.2f} s a field, {gene_calls(runs[0].out):,} calls"
        show(f"decode {fields} fields of {size} x {size}", cost, remark)

    def scaling(self, size: int) -> None:
        print(f"Scene: {OwnScene.description}")
        fixed = self.stack_cost(TINY_SIZE, planes=1)
        show(f"decode 1 x {TINY_SIZE} x {TINY_SIZE}", fixed, "the fixed cost")
        base = self.stack_cost(size, planes=1)
        show(f"decode 1 x {size} x {size}", base)

        def compare(grown: str, larger_size: int, planes: int) -> None:
            cost = self.stack_cost(larger_size, planes)
            ratio = cost.seconds / base.seconds
            net_ratio = (cost.seconds - fixed.seconds) / (base.seconds - fixed.seconds)
            remark = f"{GROWTH} times the {grown}: {ratio:.1f} times as long, {net_ratio:.1f} without the fixed cost"
            show(f"decode {planes} x {larger_size} x {larger_size}", cost, remark)

        compare("pixels", round(size * math.sqrt(GROWTH)), planes=1)
        compare("planes", size, planes=GROWTH)

    def stack_cost(self, size: int, planes: int) -> Cost:
        images = self.scratch / f"{planes}x{size}"
        simulate_typical(images, size, planes=planes)
        if planes > 1:
            self.decode(images)  # stacks may have kernels of their own to compile
        return summarise([run.cost for run in self.repeated_decode(images)])

    def decode(self, images: Path) -> Run:
        out = Path(tempfile.mkdtemp(dir=self.scratch))  # a new one each time, so that nothing is resumed
        options = ("--codebook", images / "codebook.csv", "--out", out, "--backend", self.backend)
        return Run(measure(COMMAND, "decode", images, *options), out)

    def repeated_decode(self, images: Path) -> list[Run]:
        return [self.decode(images) for _ in range(self.repeats)]

    def f1(self, images: Path, calls: Path) -> str:
        figures = json.loads(subprocess.check_output([sys.executable, self.scene.scorer, images, calls]))
        return f"F1 {figures['f1']:.3f}"


def start_up(what: str, *command: object) -> None:
    measure(*command)  # compiles the bytecode, and fills the disk cache
    show(what, summarise([measure(*command) for _ in range(START_UP_REPEATS)]))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    shared_folder.add_option(parser)
    parser.add_argument("--starfish", metavar="PYTHON", help="the Python of an environment that holds starfish")
    parser.add_argument("--backend", choices=("cpu", "cuda"), default="cpu")
    parser.add_argument("--size", type=int, default=FIELD_SIZE, help="a field's side; scaling starts from half of it")
    parser.add_argument("--fields", type=int, default=FIELDS, help="how many the run over several has; 0 leaves it out")
    parser.add_argument("--repeats", type=int, default=3, help="runs to take the median of")
    parser.add_argument("--no-scaling", action="store_true", help=f"leave out the runs on {GROWTH} times the data")
    arguments = parser.parse_args()
    scene = SharedScene(arguments.shared) if shared_folder.is_present(arguments.shared) else OwnScene()

    print(f"{os.cpu_count()} cores, load {os.getloadavg()[0]:.2f}, back end {arguments.backend}")
    with tempfile.TemporaryDirectory() as scratch:
        os.environ.pop("PYTHONDONTWRITEBYTECODE", None)  # an installed package has its bytecode
        os.environ.update(NUMBA_CACHE_DIR=f"{scratch}/numba", CUPY_CACHE_DIR=f"{scratch}/cupy")
        start_up("import napari_mfish", sys.executable, "-c", "import napari_mfish")
        start_up("napari-mfish --help", COMMAND, "--help")

        print(f"Scene: {scene.description}")
        bench = Bench(scene, arguments.backend, arguments.repeats, Path(scratch))
        bench.one_field(arguments.size, arguments.starfish)
        if arguments.fields:
            bench.several_fields(arguments.size, arguments.fields)
        if not arguments.no_scaling:
            bench.scaling(arguments.size // 2)


if __name__ == "__main__":
    main()
