"""The codebook designer's speed and results on the U2OS panel, and the figures that stand beside the paper's.

python benchmarks/design.py [SHARED] [--only PART ...] [--seeds N]
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from napari_mfish._design.building import draft_design
from napari_mfish._design.codes.construction import constant_weight_code, most_words
from napari_mfish._design.inputs import Design, load_design
from napari_mfish._design.optimisation import Optimisation, optimise
from napari_mfish._design.options import CodeOptions, EvaluationOptions, SearchOptions
from napari_mfish._design.prediction import FIGURES, analyse, predict
from napari_mfish._design.rates.evaluation import Rates, known_mean
from napari_mfish._design.study_charts import spread

RATES = ("0.046", "0.102")
PARTS = ("evaluate", "optimize", "searches", "paper", "codes")


def evaluation(design: Design) -> None:
    for decoder in ("map", "mle", "moffitt"):
        seconds = []
        for _ in range(7):
            started = time.perf_counter()
            prediction = predict(design, EvaluationOptions(decoder=decoder, backend="cpu"))
            seconds.append(time.perf_counter() - started)
        print(f"{decoder}: median {np.median(seconds):.3f} s, {prediction}")


def command(design: Design, seeds: int) -> None:
    """The whole command in a new process, each time with no compiled kernels."""
    codebook, prior = design.sources
    for seed in range(seeds):
        with tempfile.TemporaryDirectory() as folder:
            out = Path(folder) / "new.csv"
            flags = {"codebook": codebook, "prior": prior, "false-alarm": RATES[0], "fallout": RATES[1], "out": out}
            words = [f"--{name}={value}" for name, value in (flags | {"seconds": 30, "seed": seed}).items()]
            program = "import sys; from napari_mfish._cli.main import main; sys.exit(main())"
            started = time.perf_counter()
            subprocess.run(
                [sys.executable, "-c", program, "optimize", *words],
                env=os.environ | {"NUMBA_CACHE_DIR": folder}, check=True, capture_output=True,
            )  # fmt: skip
            seconds = time.perf_counter() - started
            after = predict(load_design(out, prior, *RATES), EvaluationOptions())
        print(f"optimize --seconds 30 --seed {seed}, cold cache: {seconds:.1f} s, {after}")


def searches(design: Design) -> None:
    print(f"as published: {predict(design, EvaluationOptions())}")
    for changes in ({"seconds": 2}, {"tpr_weight": 0.5}, {"method": "evolve"}):
        report(json.dumps(changes), optimise(design, SearchOptions(**changes)))


def report(label: str, found: Optimisation) -> None:
    figures = ", ".join(f"{name} {found.before.figure(name)} to {found.after.figure(name)}" for name in FIGURES)
    print(f"{label}: {figures}; chi {found.history[0].chi:.3f} to {found.history[-1].chi:.3f}. {found.account()}")


def paper(design: Design) -> None:
    def line(label: str, draws: list[Rates]) -> None:
        means = ", ".join(
            f"{name} {known_mean(np.array([getattr(rates, name) for rates in draws])):.3f}" for name in FIGURES
        )
        low, median, high = spread(np.ravel([rates.fdr for rates in draws]))
        print(f"{label}: {means}; genes' FDR {low:.3f} / {median:.3f} / {high:.3f} at 5 / 50 / 95%")

    started = time.perf_counter()
    study = analyse(design, EvaluationOptions())
    print(f"analyses: {time.perf_counter() - started:.1f} s, Dirichlet concentration {study.concentration:.3f}")
    line("moffitt", study.moffitt)
    for label, draws in (*study.thresholds.items(), *study.regions.items(), *sorted(study.sweep.items())):
        line(str(label), draws)


def codes() -> None:
    for bits in range(16, 33):
        started = time.perf_counter()
        size = len(constant_weight_code(bits, 4, 4))
        print(f"{bits} bits: {size} words, bound {most_words(bits, 4, 4)}, {time.perf_counter() - started:.2f} s")
    for genes in (270, 480, 1200):
        with tempfile.TemporaryDirectory() as folder:
            table, abundances = Path(folder) / "genes.csv", np.random.default_rng(0).lognormal(0, 1.7, genes)
            table.write_text("gene,fpkm\n" + "".join(f"g{row},{value}\n" for row, value in enumerate(abundances)))
            started = time.perf_counter()
            design = draft_design(table, CodeOptions(), *RATES)
        found = optimise(design, SearchOptions())
        report(f"{genes} genes on {len(design.codebook.bit_names)} bits, {time.perf_counter() - started:.0f} s", found)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("shared", nargs="?", type=Path, default=Path("../shared"))
    parser.add_argument("--only", nargs="+", choices=PARTS, default=PARTS)
    parser.add_argument("--seeds", type=int, default=3)
    arguments = parser.parse_args()
    folder = arguments.shared / "data" / "u2os-panel"
    design = load_design(folder / "codebook.csv", folder / "fpkm.csv", *RATES)
    parts = {
        "evaluate": lambda: evaluation(design),
        "optimize": lambda: command(design, arguments.seeds),
        "searches": lambda: searches(design),
        "paper": lambda: paper(design),
        "codes": codes,
    }
    for name in arguments.only:
        parts[name]()


if __name__ == "__main__":
    main()
