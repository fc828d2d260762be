"""Time `napari-mfish decode` as a whole process: against starfish, on its first run, and as the images grow.

Needs Linux or macOS, and a machine that is otherwise idle.
"""

import argparse
import json
import multiprocessing
import os
import statistics
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import NamedTuple

COMMAND = Path(sys.executable).with_name("napari-mfish")
DENSITY = 0.01  # molecules for each pixel, as in the scene `typical`


class Cost(NamedTuple):
    seconds: float
    gibibytes: float

    def __str__(self):
        return f"{self.seconds:7.2f} s {self.gibibytes:5.2f} GiB"


def measure(*command):
    """The wall time and the peak resident memory of a process."""
    with tempfile.TemporaryFile("w+") as log:
        start = time.perf_counter()
        process = subprocess.Popen(command, stdout=log, stderr=log)
        _, status, usage = os.wait4(process.pid, 0)
        seconds = time.perf_counter() - start
        process.returncode = os.waitstatus_to_exitcode(status)
        if process.returncode:
            log.seek(0)
            sys.exit(f"{log.read()}\nThis failed: {' '.join(map(str, command))}")
    return Cost(seconds, usage.ru_maxrss / (2**30 if sys.platform == "darwin" else 2**20))


def typical(costs):
    """The median time, and the most memory."""
    seconds, gibibytes = zip(*costs, strict=True)
    return Cost(statistics.median(seconds), max(gibibytes))


def show(what, cost, remark=""):
    print(f"{what:<36}{cost}  {remark}".rstrip(), flush=True)


def write_scene(folder, side, planes):
    from napari_mfish._simulation.sample import write_simulation
    from napari_mfish._simulation.scene import Scene, simulate

    write_simulation(simulate(Scene(shape=(side, side), planes=planes, density=DENSITY, stain="none")), folder)


class Bench:
    def __init__(self, arguments, scratch):
        self.arguments, self.scratch = arguments, scratch
        self.tools = arguments.shared / "bench"

    def decode(self, scene):
        """The cost of one run, and its folder: a new one each time, so that nothing is resumed."""
        out = Path(tempfile.mkdtemp(dir=self.scratch))
        options = "--codebook", scene / "codebook.csv", "--out", out, "--backend", self.arguments.backend
        return measure(COMMAND, "decode", scene, *options), out

    def warm_decode(self, scene):
        return typical(self.decode(scene)[0] for _ in range(self.arguments.repeats))

    def f1(self, scene, table):
        return json.loads(subprocess.check_output([sys.executable, self.tools / "score.py", scene, table]))["f1"]

    def start_up(self):
        for what, command in (
            ("import napari_mfish", (sys.executable, "-c", "import napari_mfish")),
            ("napari-mfish --help", (COMMAND, "--help")),
        ):
            measure(*command)
            show(what, typical(measure(*command) for _ in range(5)))

    def one_field(self):
        size, scene = self.arguments.size, self.scratch / "typical"
        measure(sys.executable, self.tools / "make_scene.py", "typical", scene, "--size", str(size))
        first, out = self.decode(scene)
        costs = [self.decode(scene)[0] for _ in range(self.arguments.repeats)]
        if self.arguments.starfish:
            table = self.scratch / "starfish.csv"
            measure(self.arguments.starfish, "-c", "import starfish")  # its bytecode is compiled before it is timed
            peer = measure(self.arguments.starfish, Path(__file__).with_name("starfish_decode.py"), scene, table)
            # A shared machine's speed drifts, so ours is timed on both sides of the peer.
            costs += [self.decode(scene)[0] for _ in range(self.arguments.repeats)]
        warm = typical(costs)
        show(f"decode {size} x {size}", warm, f"F1 {self.f1(scene, out / 'transcripts.csv'):.3f}")
        show("  first run, empty kernel cache", first, f"compiling takes {first.seconds - warm.seconds:.1f} s")
        if self.arguments.starfish:
            show("  starfish", peer, f"F1 {self.f1(scene, table):.3f}, {peer.seconds / warm.seconds:.1f} times as long")

    def simulated(self, side, planes):
        scene = self.scratch / f"{planes}x{side}"
        # A child's peak memory starts from its parent's, so this process must stay small.
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            pool.submit(write_scene, scene, side, planes).result()
        if planes > 1:
            self.decode(scene)  # stacks may have kernels of their own to compile
        return self.warm_decode(scene)

    def scaling(self):
        side = self.arguments.size // 2
        fixed, base = self.simulated(96, 1), self.simulated(side, 1)
        show("decode 1 x 96 x 96", fixed, "the fixed cost")
        show(f"decode 1 x {side} x {side}", base)
        for grown, larger, planes in ("pixels", round(side * 10**0.5), 1), ("planes", side, 10):
            cost = self.simulated(larger, planes)
            whole, net = cost.seconds / base.seconds, (cost.seconds - fixed.seconds) / (base.seconds - fixed.seconds)
            remark = f"ten times the {grown}: {whole:.1f} times as long, {net:.1f} without the fixed cost"
            show(f"decode {planes} x {larger} x {larger}", cost, remark)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--shared", type=Path, default=Path(__file__).resolve().parents[2] / "shared",
                        help="the folder that holds bench/")  # fmt: skip
    parser.add_argument("--starfish", metavar="PYTHON", help="the Python of an environment that holds starfish")
    parser.add_argument("--backend", choices=("cpu", "cuda"), default="cpu")
    parser.add_argument("--size", type=int, default=2048, help="the field's side; scaling starts from half of it")
    parser.add_argument("--repeats", type=int, default=3, help="runs to take the median of")
    parser.add_argument("--no-scaling", action="store_true", help="leave out the runs on ten times the data")
    arguments = parser.parse_args()

    print(f"{os.cpu_count()} cores, load {os.getloadavg()[0]:.2f}, back end {arguments.backend}")
    with tempfile.TemporaryDirectory() as scratch:
        os.environ.pop("PYTHONDONTWRITEBYTECODE", None)  # an installed package has its bytecode
        os.environ.update(NUMBA_CACHE_DIR=f"{scratch}/numba", CUPY_CACHE_DIR=f"{scratch}/cupy")
        bench = Bench(arguments, Path(scratch))
        bench.start_up()
        bench.one_field()
        if not arguments.no_scaling:
            bench.scaling()


if __name__ == "__main__":
    main()
