"""The codebook designer's speed and results, and the figures that stand beside the paper's.

The panel is the published one for U2OS cells where the maintainers' folder is present, and otherwise the simulator's.
"""

import argparse
import json
import os
import subprocess
import tempfile
import time
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd
import shared_folder
from processes import COMMAND

import napari_mfish
from napari_mfish._core.progress import silent
from napari_mfish._design.building import draft_design
from napari_mfish._design.codes.construction import constant_weight_code, most_words
from napari_mfish._design.inputs import Design, Fit, load_design
from napari_mfish._design.optimisation import Optimisation, optimise
from napari_mfish._design.options import PAPER_FALLOUT, PAPER_FALSE_ALARM, CodeOptions, EvaluationOptions, SearchOptions
from napari_mfish._design.prediction import FIGURES, analyse, predict
from napari_mfish._design.rates.evaluation import Rates, known_mean
from napari_mfish._design.trial import TRIAL_FIGURES, Counts, Trial
from napari_mfish._simulation.fitted import FittedScene
from napari_mfish._simulation.sample import write_simulation
from napari_mfish._simulation.scene import Scene, simulate
from napari_mfish._trial.imitation import imitate
from napari_mfish._trial.run import count_field

PARTS = ("evaluate", "optimize", "searches", "paper", "codes", "likeness", "trial")

EVALUATION_REPEATS = 7  # an evaluation is short, and so varies much
SEARCH_CHANGES = ({"seconds": 2}, {"tpr_weight": 0.5}, {"method": "evolve"})  # each against the default search
PERCENTILES = (5, 50, 95)  # those that the paper plots

WEIGHT = 4  # ones in a word, as in MHD4
DISTANCE = 4  # the least Hamming distance, likewise
CODE_LENGTHS = range(16, 33)  # bits
PANEL_SIZES = (270, 480, 1200)  # genes; they nearly fill codes of 20, 24 and 32 bits
ABUNDANCE_SPREAD = 1.7  # standard deviation of those genes' log abundance

IMITATED_SCENES = ("typical", "crowded", "dim", "sticky")  # of the independent simulator
SCENE_SIDE = 1024  # pixels
LIKENESS_FIELDS = 3  # simulated for each run
COMPARED = ("density", "signal", "dropout", "brightness_spread", "bit_spread", "width")
CROWDED = 0.03  # molecules per pixel, where the project's own simulator stands in
TRIAL_SWAPS = 150_000  # about the default search, but the same on every machine


def load_panel(shared: Path, scratch: Path) -> Design:
    if shared_folder.is_present(shared):
        folder = shared / "data" / "u2os-panel"
        print(f"Panel: U2OS, as published, from {folder}")
        return load_design(folder / "codebook.csv", folder / "fpkm.csv", PAPER_FALSE_ALARM, PAPER_FALLOUT)
    print("Panel: MHD4 with log-normal abundances, from the project's own simulator")
    write_simulation(simulate(Scene()), scratch)
    return load_design(scratch / "codebook.csv", scratch / "abundance.csv", PAPER_FALSE_ALARM, PAPER_FALLOUT)


def time_evaluation(design: Design) -> None:
    for decoder in ("map", "mle", "moffitt"):
        seconds = []
        for _ in range(EVALUATION_REPEATS):
            started = time.perf_counter()
            prediction = predict(design, EvaluationOptions(decoder=decoder, backend="cpu"))
            seconds.append(time.perf_counter() - started)
        print(f"{decoder}: median {np.median(seconds):.3f} s, {prediction}")


def time_optimize_command(design: Design, seconds: float, seeds: int) -> None:
    """The whole command in a new process, each time with no compiled kernels."""
    codebook, prior = design.sources
    rates = [f"--false-alarm={PAPER_FALSE_ALARM}", f"--fallout={PAPER_FALLOUT}"]
    inputs = [f"--codebook={codebook}", f"--prior={prior}", *rates]
    for seed in range(seeds):
        with tempfile.TemporaryDirectory() as scratch:
            out = Path(scratch) / "new.csv"
            command = [COMMAND, "optimize", *inputs, f"--out={out}", f"--seconds={seconds}", f"--seed={seed}"]
            started = time.perf_counter()
            subprocess.run(command, env=os.environ | {"NUMBA_CACHE_DIR": scratch}, check=True, capture_output=True)
            elapsed = time.perf_counter() - started
            after = predict(load_design(out, prior, PAPER_FALSE_ALARM, PAPER_FALLOUT), EvaluationOptions())
        print(f"optimize --seconds {seconds:g} --seed {seed}, cold cache: {elapsed:.1f} s, {after}")


def compare_searches(design: Design, seconds: float) -> None:
    print(f"as given: {predict(design, EvaluationOptions())}")
    for changes in SEARCH_CHANGES:
        options = {"seconds": seconds} | changes
        print_search(json.dumps(changes), optimise(design, SearchOptions(**options)))


def repeat_paper(design: Design) -> None:
    started = time.perf_counter()
    study = analyse(design, EvaluationOptions())
    print(f"analyses: {time.perf_counter() - started:.1f} s, Dirichlet concentration {study.concentration:.3f}")
    print_draws("moffitt", study.moffitt)
    for label, draws in (*study.thresholds.items(), *study.regions.items(), *sorted(study.sweep.items())):
        print_draws(str(label), draws)


def build_codes(seconds: float) -> None:
    for bits in CODE_LENGTHS:
        started = time.perf_counter()
        words = len(constant_weight_code(bits, WEIGHT, DISTANCE))
        bound = most_words(bits, WEIGHT, DISTANCE)
        print(f"{bits} bits: {words} words, bound {bound}, {time.perf_counter() - started:.2f} s")

    for genes in PANEL_SIZES:
        names = [f"g{number}" for number in range(genes)]
        abundances = np.random.default_rng(0).lognormal(0, ABUNDANCE_SPREAD, genes)
        with tempfile.TemporaryDirectory() as scratch:
            table = Path(scratch) / "genes.csv"
            pd.DataFrame({"gene": names, "fpkm": abundances}).to_csv(table, index=False)
            started = time.perf_counter()
            design = draft_design(table, CodeOptions(), PAPER_FALSE_ALARM, PAPER_FALLOUT)
        search = optimise(design, SearchOptions(seconds=seconds))
        elapsed = time.perf_counter() - started
        print_search(f"{genes} genes on {len(design.codebook.bit_names)} bits, {elapsed:.0f} s", search)


def decode_scene(shared: Path, name: str, scratch: Path) -> Path:
    """The result folder of one of the independent simulator's scenes, which lies beside it as `images`."""
    result = scratch / name / "result"
    if not result.exists():
        maker = shared_folder.load_module(shared, "make_scene")
        maker.write_scene(result.with_name("images"), maker.SCENES[name], SCENE_SIDE, 1, 1, maker.u2os_panel())
        napari_mfish.decode(result.with_name("images"), out=result)
    return result


def compare_imitations(shared: Path, scratch: Path) -> None:
    """How like a run the trial's images are: in what is fitted, and in the true errors where those are known."""
    if not shared_folder.is_present(shared):
        print("The likeness of a trial's images is judged on the maintainers' scenes, which are absent.")
        return
    for name in IMITATED_SCENES:
        result = decode_scene(shared, name, scratch)
        calls = pd.read_csv(result / "transcripts.csv")
        score = shared_folder.load_module(shared, "score").score(result.with_name("images"), calls)
        print(f"{name}: true FDR {1 - score['precision']:.3f} and TPR {score['recall']:.3f} in the run")
        print_imitation(result)
    print("merfish-crop:")
    print_imitation(napari_mfish.decode(shared / "data" / "merfish-crop", out=scratch / "crop").folder)


def print_imitation(result: Path) -> None:
    fit = Fit.of_run(result)
    design = load_design(None, None, PAPER_FALSE_ALARM, PAPER_FALLOUT, fit)
    prior = design.panel.prior
    wanted = FittedScene.of(fit.model)
    imitation = imitate(wanted, design.codebook, prior, 0, silent)
    found = FittedScene.of(imitation.model)
    for name in COMPARED:
        print(
            f"  {name}: {np.mean(getattr(wanted, name)):.4g} in the run, {np.mean(getattr(found, name)):.4g} refitted"
        )
    fields = [count_field(imitation, design.codebook, prior, (0, 1 + index)) for index in range(LIKENESS_FIELDS)]
    counts = Counts(*np.sum(fields, axis=0))
    trial = Trial.of(design.panel, counts, counts, 0, 0.5, fit.curve())
    print(f"  simulated: FDR {trial.row('overall_fdr')[0]}, TPR {trial.row('overall_tpr')[0]}. {trial.resemblance()}")


def try_on_crowded_images(design: Design, shared: Path, scratch: Path) -> None:
    if shared_folder.is_present(shared):
        run = decode_scene(shared, "crowded", scratch)
    else:
        scene = Scene(shape=(SCENE_SIDE, SCENE_SIDE), density=CROWDED, abundance=tuple(design.abundance))
        write_simulation(simulate(scene), scratch / "crowded")
        run = napari_mfish.decode(scratch / "crowded", out=scratch / "result").folder
    rates = {"false_alarm": PAPER_FALSE_ALARM, "fallout": PAPER_FALLOUT}
    started = time.process_time()
    search = napari_mfish.optimize_codebook(*design.sources, **rates, from_run=run, steps=TRIAL_SWAPS, trial=True)
    print_search(f"search and trial, {time.process_time() - started:.0f} s of CPU", search)
    print(search.trial.basis(), search.trial.resemblance(), search.trial.conclusion)
    for name, label in TRIAL_FIGURES.items():
        print(f"  {label}: {', '.join(search.trial.row(name))}")


def print_search(label: str, search: Optimisation) -> None:
    figures = ", ".join(f"{name} {search.before.figure(name)} to {search.after.figure(name)}" for name in FIGURES)
    print(f"{label}: {figures}; chi {search.history[0].chi:.3f} to {search.history[-1].chi:.3f}. {search.account()}")


def print_draws(label: str, draws: Sequence[Rates]) -> None:
    """The mean figures over random assignments, and the spread of the FDR over all their genes."""
    means = []
    for name in FIGURES:
        values = np.array([getattr(rates, name) for rates in draws])
        means.append(f"{name} {known_mean(values):.3f}")
    fdr_percentiles = np.nanpercentile([rates.fdr for rates in draws], PERCENTILES)
    spread = " / ".join(f"{fdr:.3f}" for fdr in fdr_percentiles)
    print(f"{label}: {', '.join(means)}; genes' FDR {spread} at {' / '.join(map(str, PERCENTILES))}%")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    shared_folder.add_option(parser)
    parser.add_argument("--only", nargs="+", choices=PARTS, default=PARTS)
    parser.add_argument("--seeds", type=int, default=3, help="how many times `optimize` is run")
    parser.add_argument("--seconds", type=float, default=SearchOptions().seconds, help="the time of each search")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        design = load_panel(arguments.shared, Path(scratch))
        parts = {
            "evaluate": lambda: time_evaluation(design),
            "optimize": lambda: time_optimize_command(design, arguments.seconds, arguments.seeds),
            "searches": lambda: compare_searches(design, arguments.seconds),
            "paper": lambda: repeat_paper(design),
            "codes": lambda: build_codes(arguments.seconds),
            "likeness": lambda: compare_imitations(arguments.shared, Path(scratch)),
            "trial": lambda: try_on_crowded_images(design, arguments.shared, Path(scratch)),
        }
        for name in arguments.only:
            parts[name]()


if __name__ == "__main__":
    main()
