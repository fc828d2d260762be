"""Puts the codebook's columns in wrong orders, fits the model, and prints what the check of the order says.

right    the run fails, and the order that it offers is the right one
tied     the warning says that others fit as well as the one offered, which is the right one or another
fails    the run fails, and no order is offered
note     the run passes, with a note that the order cannot be confirmed
passes   nothing is said of the order
WRONG    a wrong order is offered without that caution
same     the mistake does not change this codebook
"""

import argparse
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import shared_folder
from printing import print_header, print_row

from napari_mfish._core.arrays import Ints
from napari_mfish._core.codebook import Codebook
from napari_mfish._core.experiment import Experiment
from napari_mfish._core.findings import Finding
from napari_mfish._core.progress import silent
from napari_mfish._core.settings import InputSettings, Settings
from napari_mfish._io.layouts.experiments import open_experiment
from napari_mfish._io.tables.codebooks import read_codebook
from napari_mfish._pipeline.stages import fit_and_keep_sample, fit_model
from napari_mfish._simulation.scene import Scene, simulate

Opened = tuple[Experiment, Codebook, Settings]


def exchanged(array: Ints, first: int, second: int) -> Ints:
    changed = array.copy()
    changed[[first, second]] = array[[second, first]]
    return changed


# Each takes the numbers of the bits as (rounds, colours).
MISTAKES: dict[str, Callable[[Ints], Ints]] = {
    "colours": lambda grid: exchanged(grid.T, 0, 1).T,
    "one round": lambda grid: np.vstack([grid[:1], grid[1, ::-1], grid[2:]]),
    "two rounds": lambda grid: exchanged(grid, 1, 2),
    "reversed": lambda grid: grid[::-1],
    "rotated": lambda grid: np.roll(grid, 1, axis=0),
    "by colour": lambda grid: grid.T,
    "as text": lambda grid: np.array(sorted(grid.ravel(), key=lambda bit: str(bit + 1))),
    "two bits": lambda grid: exchanged(grid.ravel(), 2, 9),
    "both": lambda grid: exchanged(np.roll(grid, 1, axis=1), 0, 2),
    "scrambled": lambda grid: np.random.default_rng(0).permutation(grid.ravel()),
}

SCENES = {
    "typical": Scene(shape=(256, 256)),
    "crowded": Scene(shape=(256, 256), density=0.04),
    "dim": Scene(shape=(256, 256), brightness=30),
    "100 molecules": Scene(shape=(112, 112)),
}

# The input and its codebook under data/, and the bit order that it needs.
PUBLIC = {
    "barseq-crop": ("barseq-crop/barseq.tif", "barseq-crop/codebook.csv", ()),
    "merfish-crop": ("merfish-crop", "", ()),
    "iss-spacetx": ("iss-spacetx/experiment.json", "", ()),
    "iss-spots": ("iss-spots/spots.csv", "iss-spots/codebook.csv", ()),
    "iss-actb": ("iss-actb/images", "iss-actb/codebook.csv", tuple(4 * r + c for r in range(4) for c in (3, 1, 2, 0))),
    **{
        name: (f"outside/{name}/images", f"outside/{name}/images/codebook.csv", ())
        for name in ("fishsim-dense", "fishsim-lumpy", "babcock-gaussian", "babcock-rings")
    },
}


def open_simulated(scene: Scene, seed: int) -> Opened:
    simulation = simulate(scene, seed)
    return simulation.experiment, simulation.codebook, Settings()


def open_public(data: Path, images: str, codebook: str, bit_order: tuple[int, ...]) -> Opened:
    settings = Settings(input=InputSettings(bit_order=bit_order))
    book = read_codebook(data / codebook) if codebook else None
    return *open_experiment(data / images, book, settings.input), settings


def outcome(findings: Sequence[Finding], right: Codebook, given: Codebook, in_force: Sequence[int]) -> str:
    finding = next((each for each in findings if each.kind in ("order", "codebook")), None)
    if finding is None:
        return "passes"
    if finding.grade == "pass":
        return "note"
    if not finding.bit_order:
        return "fails"
    order = [in_force.index(image) if in_force else image for image in finding.bit_order]
    is_right = (right.words[:, order] == given.words).all()
    if "as well" in finding.text:
        return "right, tied" if is_right else "other, tied"
    return "right" if is_right else "WRONG"


def outcomes(opened: Opened, mistakes: Sequence[str]) -> Iterator[str]:
    """Of the right order, and then of each mistake."""
    experiment, right, settings = opened
    in_force = settings.input.bit_order
    model, fields = fit_and_keep_sample(experiment, right, settings, silent)
    yield outcome(model.findings, right, right, in_force)
    grid = np.arange(len(experiment.bits)).reshape(len({bit.round for bit in experiment.bits}), -1)
    for name in mistakes:
        given = replace(right, words=right.words[:, MISTAKES[name](grid).ravel()])
        if (given.words == right.words).all():
            yield "same"
        else:
            yield outcome(fit_model(experiment, given, settings, fields=fields).findings, right, given, in_force)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--sets", nargs="+", choices=[*SCENES, *PUBLIC], help="default: all that are present")
    parser.add_argument("--mistakes", nargs="*", choices=MISTAKES, default=list(MISTAKES), help="default: all")
    parser.add_argument("--seed", type=int, default=1, help="of the simulated scenes")
    shared_folder.add_option(parser)
    options = parser.parse_args()

    sets = {name: partial(open_simulated, scene, options.seed) for name, scene in SCENES.items()}
    if shared_folder.is_present(options.shared):
        sets |= {name: partial(open_public, options.shared / "data", *source) for name, source in PUBLIC.items()}
    if absent := set(options.sets or ()) - set(sets):
        parser.error(f"{', '.join(sorted(absent))} cannot be read, since {options.shared} is not there.")
    print_header("Data", "right order", *options.mistakes)
    for name in options.sets or sets:
        print_row(name, *outcomes(sets[name](), options.mistakes))


if __name__ == "__main__":
    main()
