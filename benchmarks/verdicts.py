"""Damage experiments on purpose, and see whether the verdict notices. Prints Markdown.

A run is misleading where its true FDR is over twice the expected one plus 0.05. None of those may pass. The exit status
is 1 if one does, or if an undamaged run does not.
"""

import argparse
import itertools
import json
import sys
import tempfile
import time
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple
from unittest import mock

import numpy as np
import pandas as pd
import scoring
import shared_folder
from accuracy import SCENE_SIZE, TISSUE_SIZE
from damage import DAMAGES, Damage
from printing import print_header, print_row

import napari_mfish
from napari_mfish._core.codebook import Codebook
from napari_mfish._core.experiment import Experiment
from napari_mfish._core.findings import Verdict
from napari_mfish._core.settings import Settings
from napari_mfish._io.layouts.experiments import open_experiment
from napari_mfish._model.error_rates import error_curve, q_step
from napari_mfish._pipeline import stages
from napari_mfish._pipeline.run import run_experiment
from napari_mfish._quality.verdict import Decoded, judge
from napari_mfish._results import outputs
from napari_mfish._simulation.scene import Scene, simulate

FDR_FACTOR = 2.0
FDR_MARGIN = 0.05
SIZE = 320  # px; about 800 molecules
STACK_SIZE = 192  # px
ACTB_ORDER = [4 * index + colour for index in range(4) for colour in (3, 1, 2, 0)]  # its files' dyes, as A, C, G, T
COST_RUNS = ((3, 512), (2, 1024))  # fields along each side, and their size in px
CHECKS = ((stages, "checked_calls"), (stages, "checked_model"), (outputs, "run_verdict"))  # every way into them


def sequencing_codebook() -> Codebook:
    """40 words of one colour in four, in each of four rounds. The last round is a check on the others."""
    bases = np.array([(*first, sum(first) % 4) for first in itertools.product(range(4), repeat=3)])
    words = np.eye(4, dtype=bool)[np.random.default_rng(0).permutation(bases)[:40]].reshape(40, 16)
    return Codebook(
        tuple(f"gene{row}" for row in range(40)), words, tuple(f"bit{bit}" for bit in range(16)), ("",) * 40
    )


SCENES = {
    "merfish": Scene(density=0.01, stain="none"),
    "sequencing": Scene(codebook=sequencing_codebook(), colours_per_round=4, beads=False, stain="none", brightness=250),
}
TISSUE = "tissue"  # the maintainers' `calm`, which only the changes to images and settings can damage


class Case(NamedTuple):
    experiment: Experiment
    codebook: Codebook
    truth: pd.DataFrame


class Run(NamedTuple):
    true_fdr: float
    expected_fdr: float
    checked_fdr: float
    verdict: Verdict

    @property
    def misleads(self) -> bool:
        return bool(self.true_fdr > FDR_FACTOR * self.expected_fdr + FDR_MARGIN)


def simulated(base: str, damage: Damage, strength: Any, seed: int) -> Case:
    scene = replace(SCENES[base], **damage.needs | (damage.scene(strength) if damage.scene else {}))
    size = STACK_SIZE if scene.planes > 1 else SIZE
    simulation = simulate(replace(scene, shape=(size, size)), seed)
    return Case(simulation.experiment, simulation.codebook, simulation.truth)


def tissue(shared: Path, folder: Path, seed: int) -> Case:
    maker = shared_folder.load_module(shared, "make_tissue")
    maker.write_tissue(folder, maker.TISSUES["calm"], SIZE, seed, maker.u2os_panel())
    return Case(*open_experiment(folder, None, Settings().input), pd.read_csv(folder / "truth" / "molecules.csv"))


def decode(case: Case, damage: Damage, strength: Any) -> Run:
    """Its one field, as the workbench would."""
    settings = damage.settings(strength) if damage.settings else Settings()
    field = case.experiment.load(0)
    aligned = stages.align(damage.images(field, strength) if damage.images else field, settings)
    model = stages.fit_model(case.experiment, case.codebook, settings, fields=[aligned])
    calls = stages.decode_field(aligned, model, case.codebook, settings)
    q = settings.decoding.q
    curve = error_curve(calls.word, calls.posterior, case.codebook.is_blank, calls.doubt)
    verdict = judge(Decoded(case.codebook, model, settings, q, curve, {0: Verdict(calls.findings, calls.checks)}))

    accepted = (calls.posterior >= q) & ~case.codebook.is_blank[calls.word]
    table = pd.DataFrame(calls.zyx[accepted], columns=["z", "y", "x"])
    table["gene"] = np.array(case.codebook.names)[calls.word[accepted]]
    table["right"] = scoring.match(case.truth, table).right
    true_fdr = 1 - scoring.within_margin(table, case.experiment.shape[1:])["right"].mean()
    return Run(true_fdr, curve.expected_fdr[q_step(q)], curve.checked_fdr[q_step(q)], verdict)


def strengths_of(damage: Damage, between: bool) -> Iterator[Any]:
    """Its own, or those halfway between them, where a verdict is hardest."""
    if not between:
        yield from damage.strengths
    elif not isinstance(damage.strengths[0], str):
        for weaker, stronger in itertools.pairwise(damage.strengths):
            middle = float(f"{np.sqrt(weaker * stronger):.2g}")
            is_count = isinstance(weaker, int) and isinstance(stronger, int)
            if not (is_count and round(middle) in damage.strengths):
                yield round(middle) if is_count else middle


def damage_table(base: str, options: argparse.Namespace) -> bool:
    """Whether every verdict was right."""
    print_header(f"Damage to `{base}`", "Strength", "True FDR", "Expected", "Checked", "Verdict", "Findings")
    runs = []
    is_right = True
    with tempfile.TemporaryDirectory() as folder:
        shared_case = tissue(options.shared, Path(folder), options.seed) if base == TISSUE else None
        for name, damage in ({"none": Damage("", ("",))} | DAMAGES).items():
            if not any(text in name for text in options.only) or (shared_case and (damage.scene or damage.needs)):
                continue
            for strength in strengths_of(damage, options.between and name != "none"):
                run = decode(shared_case or simulated(base, damage, strength, options.seed), damage, strength)
                passes = run.verdict.grade == "pass"
                is_wrong = not passes if name == "none" else passes and run.misleads
                is_right &= not is_wrong
                runs.append(run)
                kinds = dict.fromkeys(each.kind for each in run.verdict.findings if each.grade != "pass")
                rates = (f"{rate:.2f}" for rate in (run.true_fdr, run.expected_fdr, run.checked_fdr))
                grade = run.verdict.grade + " **(wrong)**" * is_wrong
                print_row(name, f"{strength} {damage.unit}", *rates, grade, ", ".join(kinds))
    misleading = [run for run in runs if run.misleads]
    passed = sum(run.verdict.grade == "pass" for run in misleading)
    print(f"\nOf {len(runs)} runs, {len(misleading)} would mislead, and {passed} of those passed.")
    return is_right


def healthy_runs(options: argparse.Namespace, scratch: Path) -> Iterator[tuple[str, napari_mfish.Result]]:
    """The maintainers' scenes and tissues, others' simulations and the real data, at default settings."""
    scenes = shared_folder.load_module(options.shared, "make_scene")
    tissues = shared_folder.load_module(options.shared, "make_tissue")
    panel = scenes.u2os_panel()
    data = options.shared / "data"
    sets = {
        name: data / name for name in ("merfish-crop", "iss-spacetx", "barseq-crop/barseq.tif", "iss-spots/spots.csv")
    }
    sets |= {folder.name: folder / "images" for folder in [data / "iss-actb", *sorted((data / "outside").iterdir())]}
    for name in (*scenes.SCENES, *tissues.TISSUES, *sets):
        if not any(text in name for text in options.only):
            continue
        source = sets.get(name, scratch / name)
        if name in scenes.SCENES:
            scenes.write_scene(source, scenes.SCENES[name], SCENE_SIZE, 1, options.seed, panel)
        elif name in tissues.TISSUES:
            tissues.write_tissue(source, tissues.TISSUES[name], TISSUE_SIZE, options.seed, panel)
        codebook = next(itertools.chain(source.glob("*codebook.csv"), source.parent.glob("codebook.csv")), None)
        settings = {"input": {"bit_order": ACTB_ORDER}} if name == "iss-actb" else None
        yield name.partition("/")[0], napari_mfish.decode(source, codebook, settings=settings)


def healthy_table(options: argparse.Namespace) -> bool:
    """Whether all passed."""
    print_header("Undamaged", "Expected FDR", "Checked", "Verdict", "Nearest to its limit", "Warnings")
    verdicts = []
    with tempfile.TemporaryDirectory() as scratch:
        for name, result in healthy_runs(options, Path(scratch)):
            checks = json.loads((result.folder / "run.json").read_text())["checks"]
            nearest = max(checks, key=lambda check: check["figure"] / check["limit"])
            rates = (f"{result.summary[rate]:.3f}" for rate in ("expected_fdr", "checked_fdr"))
            margin = f"{nearest['name']}, {nearest['figure']:.3g} of {nearest['limit']:.3g}"
            print_row(name, *rates, result.verdict, margin, " ".join(result.warnings))
            verdicts.append(result.verdict)
    return set(verdicts) <= {"pass"}


def cost_table() -> None:
    """The checks' share of runs of several fields, after one run that loads the kernels."""
    spent = []

    def timed(function: Any) -> Any:
        def call(*arguments: Any) -> Any:
            began = time.perf_counter()
            outcome = function(*arguments)
            spent.append(time.perf_counter() - began)
            return outcome

        return call

    print_header("Fields", "Run, s", "Of that, the checks, s", "Added")
    for index, (side, size) in enumerate(((1, SIZE), *COST_RUNS)):
        simulation = simulate(replace(SCENES["merfish"], shape=(size, size), grid=(side, side)), 1)
        fields = {fov: simulation.experiment.load(fov) for fov in simulation.experiment.origins}
        experiment = replace(simulation.experiment, load=fields.__getitem__)
        spent.clear()
        patches = [mock.patch.object(module, name, timed(getattr(module, name))) for module, name in CHECKS]
        with tempfile.TemporaryDirectory() as folder, patches[0], patches[1], patches[2]:
            began = time.perf_counter()
            run_experiment(experiment, simulation.codebook, Settings(), folder)
            whole = time.perf_counter() - began
        if index:
            added = sum(spent) / (whole - sum(spent))
            print_row(f"{side**2} of {size} px", f"{whole:.1f}", f"{sum(spent):.2f}", f"{added:.1%}")


def main() -> int:
    tables = [*SCENES, TISSUE, "healthy", "cost"]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tables", nargs="*", default=tables, help=f"any of {', '.join(tables)} (default: all)")
    shared_folder.add_option(parser)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--between", action="store_true", help="take the strengths halfway between the usual ones")
    parser.add_argument("--only", nargs="+", default=[""], help="run the rows whose name holds such a text")
    options = parser.parse_args()
    if unknown := [name for name in options.tables if name not in tables]:
        parser.error(f"There is no table {unknown[0]}; choose from {', '.join(tables)}.")

    is_right = True
    for name in options.tables:
        if name == "cost":
            cost_table()
        elif name in (TISSUE, "healthy") and not shared_folder.is_present(options.shared):
            print(f"\nSkipped the table `{name}`: it needs the maintainers' folder, which is not at {options.shared}.")
        elif name == "healthy":
            is_right &= healthy_table(options)
        else:
            is_right &= damage_table(name, options)
    return 0 if is_right else 1


if __name__ == "__main__":
    sys.exit(main())
