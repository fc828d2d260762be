"""Regenerate the pictures in docs/images/findings: a simulated field, sound and with each fault.

python docs/make_finding_pictures.py
"""

import runpy
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter
from PIL import Image
from scipy.spatial import KDTree

from napari_mfish._core.codebook import Codebook
from napari_mfish._core.experiment import Field, bits_of_round
from napari_mfish._core.results import AlignedField, Calls
from napari_mfish._core.settings import Settings
from napari_mfish._model.error_rates import error_curve, q_step
from napari_mfish._pipeline import stages
from napari_mfish._simulation.scene import Scene, Simulation, simulate

IMAGES = Path(__file__).parent / "images" / "findings"
DAMAGES = runpy.run_path(str(Path(__file__).parents[1] / "benchmarks" / "damage.py"))["DAMAGES"]
SCENE = Scene(shape=(192, 192), density=0.012, stain="none")
SPARSE = {"density": 0.004, "off_target": 0.0, "granules": 0.0}  # so that single molecules can be followed
SETTINGS = Settings()
SEED = 1
Q = 0.5
INCHES = (4.4, 2.4)
DPI = 100
COLOURS = 96  # in a picture's palette, which keeps its file small
WHITE = 0.997  # the quantile of an image that is shown at full brightness
BACKGROUND = 0.8  # the quantile that is black where images are merged, since their backgrounds would add up
WIDE = np.s_[8:184, 8:184]  # without the edges, which drift out of view
MIDDLE = np.s_[48:144, 48:144]
CLOSE = np.s_[72:120, 72:120]
TOGETHER = 1.0  # pixels between two fields' calls of one speck
SHADE = 0.7  # of white, so that the calls stand out from the image
FEW_GENES = 5
GENE_COLOURS = ("#ffd23f", "#3fd0ff", "#ff6fb5", "#7dff6f", "#ff8a3f")
BLUE = "#2b6cb0"
ORANGE = "#e8710a"
SMALL = 8  # points, of all text but the titles

Crop = tuple[slice, slice]


@dataclass(frozen=True, eq=False)
class Run:
    """One field, which is registered and decoded only if a picture asks for it."""

    simulation: Simulation
    field: Field
    codebook: Codebook

    @cached_property
    def aligned(self) -> AlignedField:
        return stages.align(self.field, SETTINGS)

    @cached_property
    def calls(self) -> Calls:
        model = stages.fit_model(self.simulation.experiment, self.codebook, SETTINGS, fields=[self.aligned])
        return stages.decode_field(self.aligned, model, self.codebook, SETTINGS)

    @property
    def accepted(self) -> tuple[np.ndarray, np.ndarray]:
        """Their words, and their places as (x, y)."""
        is_accepted = self.calls.posterior >= Q
        return self.calls.word[is_accepted], self.calls.zyx[is_accepted, :0:-1]

    @property
    def counts(self) -> np.ndarray:
        return np.bincount(self.accepted[0], minlength=len(self.codebook.names))

    @cached_property
    def planes(self) -> np.ndarray:
        """(bits, y, x), registered. NaN is out of view."""
        images = enumerate(self.aligned.field.images)
        return np.array([stages.aligned_plane(self.aligned, volume, bit, 0) for bit, volume in images])

    def registered(self, bits: Any) -> np.ndarray:
        """The brightest of these bits at each pixel, from 0 to about 1."""
        return np.nan_to_num([stretched(plane, plane, BACKGROUND) for plane in self.planes[list(bits)]]).max(axis=0)


class Picture(NamedTuple):
    fault: str
    caption: str
    draw: Callable[[Axes, Any], None]
    sound: Any
    damaged: Any


def run(kind: str | None = None, strength: Any = None, fov: int = 0, **changes: Any) -> Run:
    damage = DAMAGES.get(kind)
    if damage and damage.scene:
        changes = damage.scene(strength) | changes
    simulation = simulate(replace(SCENE, **changes), SEED)
    field = simulation.experiment.load(fov)
    return Run(simulation, damage.images(field, strength) if damage and damage.images else field, simulation.codebook)


def stretched(image: np.ndarray, reference: np.ndarray, darkest: float = 1 - WHITE) -> np.ndarray:
    """Between two quantiles of the `reference`."""
    black, white = np.nanquantile(reference, [darkest, WHITE])
    return (image - black) / (white - black)


def show(axes: Axes, image: np.ndarray, crop: Crop) -> None:
    axes.imshow(image.clip(0, 1), cmap="gray", vmin=0, vmax=1, interpolation="nearest")
    rows, columns = crop
    axes.set(xlim=(columns.start, columns.stop), ylim=(rows.stop, rows.start), xticks=[], yticks=[])


def one_bit(axes: Axes, run: Run, crop: Crop, scaled_as: Run | None = None) -> None:
    show(axes, stretched(run.field.images[0][0], (scaled_as or run).field.images[0][0]), crop)


def two_colours(axes: Axes, run: Run, crop: Crop, magenta: Any, green: Any) -> None:
    first = run.registered(magenta)
    show(axes, np.dstack([first, run.registered(green), first]), crop)


def round_against_others(axes: Axes, run: Run, crop: Crop, index: int) -> None:
    own = bits_of_round(run.field.bits, index)
    two_colours(axes, run, crop, own, np.setdiff1d(range(len(run.field.bits)), own))


def false_calls(axes: Axes, run: Run) -> None:
    """The false ones are told by the simulator's truth."""
    words, xy = run.accepted
    truth = run.simulation.truth
    names = np.array(run.codebook.names)
    near = KDTree(truth[["x", "y"]]).query_ball_point(xy, 2 * TOGETHER)
    is_right = np.array([name in set(truth.gene.iloc[rows]) for name, rows in zip(names[words], near, strict=True)])
    one_bit(axes, run, MIDDLE)
    axes.scatter(*xy[~is_right].T, s=50, facecolors="none", edgecolors=ORANGE)


def calls_of_genes(axes: Axes, run: Run, genes: np.ndarray, crop: Crop) -> None:
    merged = np.nan_to_num(run.planes).max(axis=0)
    show(axes, SHADE * np.sqrt(stretched(merged, merged).clip(0, 1)), crop)  # the root keeps dim spots in sight
    words, xy = run.accepted
    for gene, colour in zip(genes, GENE_COLOURS, strict=False):
        axes.scatter(*xy[words == gene].T, s=24, color=colour, edgecolors="black", linewidths=0.4)


def expected_in_bit(axes: Axes, run: Run) -> None:
    truth = run.simulation.truth
    genes = np.array(run.codebook.names)[run.codebook.words[:, 0]]
    one_bit(axes, run, MIDDLE)
    lit = truth[truth.gene.isin(genes)]
    axes.scatter(lit.x, lit.y, s=90, facecolors="none", edgecolors=ORANGE, linewidths=0.8)


def two_fields(axes: Axes, runs: tuple[Run, Run]) -> None:
    first, second = (each.accepted[1] for each in runs)
    show(axes, np.zeros(SCENE.shape), WIDE)
    axes.scatter(*first.T, s=5, color="magenta", linewidths=0)
    axes.scatter(*second.T, s=5, color="lime", linewidths=0)
    shared = first[KDTree(second).query(first)[0] < TOGETHER]
    axes.scatter(*shared.T, s=22, color="white", linewidths=0)


def commonest_spots(axes: Axes, run: Run) -> None:
    """Each row is the word of one of the simulator's commonest genes, over the given codebook's nearest word."""
    words = run.codebook.words
    counts = np.bincount([run.simulation.codebook.names.index(gene) for gene in run.simulation.truth.gene])
    spots = run.simulation.codebook.words[np.argsort(-counts)[: 2 * FEW_GENES]]
    nearest = words[(spots[:, None] != words).sum(axis=2).argmin(axis=1)]
    axes.scatter(*np.nonzero(nearest)[::-1], s=75, marker="s", facecolors="none", edgecolors=BLUE)
    axes.scatter(*np.nonzero(spots & nearest)[::-1], s=28, color=BLUE, linewidths=0)
    axes.scatter(*np.nonzero(spots & ~nearest)[::-1], s=28, color=ORANGE, linewidths=0)
    axes.set(xlim=(-1, words.shape[1]), ylim=(len(spots), -1), xticks=[], yticks=[])
    axes.set_xlabel("Bits", fontsize=SMALL)
    axes.set_ylabel("The commonest spots", fontsize=SMALL)


def counts_against(axes: Axes, prior: np.ndarray, run: Run) -> None:
    is_gene = ~run.codebook.is_blank
    axes.loglog(prior[is_gene] * run.counts.sum(), run.counts[is_gene], ".", color=BLUE, markersize=4)
    axes.axline((1, 1), (2, 2), color="grey", linewidth=0.7)
    axes.set(xlim=(0.1, 200), ylim=(0.7, 200))
    axes.minorticks_off()
    axes.xaxis.set_major_formatter("{x:g}")
    axes.yaxis.set_major_formatter("{x:g}")
    axes.set_xlabel("Calls that the prior expects", fontsize=SMALL)
    axes.set_ylabel("Calls", fontsize=SMALL)


def error_rates(axes: Axes, run: Run) -> None:
    calls = run.calls
    curve = error_curve(calls.word, calls.posterior, run.codebook.is_blank, calls.doubt)
    rates = [curve.expected_fdr[q_step(Q)], curve.checked_fdr[q_step(Q)]]
    bars = axes.bar(["Expected", "Checked"], rates, color=[BLUE, ORANGE])
    axes.bar_label(bars, fmt="{:.1%}", fontsize=SMALL)
    axes.set_ylim(0, 0.3)
    axes.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))


def pictures() -> dict[str, Picture]:
    sound = run()
    sparse = run(**SPARSE)
    words = sound.codebook.words
    bits = words.shape[1]
    misread = replace(
        sound, codebook=replace(sound.codebook, words=np.random.default_rng(SEED).permutation(words, axis=1))
    )
    precipitate = run("precipitate", 0.003)
    pigment = run("lipofuscin", 45)
    spelt = np.argsort(sound.counts - pigment.counts)[:2]
    common = np.argsort(-sparse.counts)[:FEW_GENES]
    prior = sound.simulation.abundance
    other_prior = simulate(SCENE, SEED + 1).abundance
    fields = SPARSE | {"grid": (1, 2), "drift": 0.0}
    halves = partial(two_colours, magenta=range(bits // 2, bits), green=range(bits // 2))
    early_and_late = "Late rounds in magenta, early ones in green. White spots are in both."
    one_round = "One round in magenta, the others in green. White spots are in both."
    bit = "One bit's image"
    return {
        "order": Picture(
            "Bits in the wrong order", "Dots are lit bits. Squares are the bits of the nearest word.",
            commonest_spots, sound, misread,
        ),
        "chance": Picture(
            "Precipitate", "One bit's image, with the false calls circled", false_calls, sound, precipitate
        ),
        "repeats": Picture(
            "Double image", "All bits, with the calls of five genes, each in its own colour",
            partial(calls_of_genes, genes=common, crop=MIDDLE), sparse, run("double image", 7, **SPARSE),
        ),
        "autofluorescence": Picture(
            "Lipofuscin", "All bits, with the calls of the two genes that the pigment spells",
            partial(calls_of_genes, genes=spelt, crop=WIDE), sound, pigment,
        ),
        "foreign-spots": Picture(
            "A round imaged twice", "One round in magenta, the next in green. White spots are in both.",
            partial(two_colours, crop=MIDDLE, magenta=(12, 13), green=(14, 15)), sound, run("rounds imaged twice", 1),
        ),
        "scattered-bits": Picture(
            "Molecules shift", early_and_late, partial(halves, crop=CLOSE),
            sparse, run("wandering molecules", 1.4, **SPARSE)
        ),
        "pieces": Picture(
            "Torn on the right", early_and_late, partial(halves, crop=WIDE), sparse, run("torn tissue", 30, **SPARSE)
        ),
        "patch": Picture(
            "Moved on the right", one_round, partial(round_against_others, crop=WIDE, index=0),
            sparse, run("torn after the first round", 30, **SPARSE),
        ),
        "warp": Picture(
            "Warped tissue", early_and_late, partial(halves, crop=MIDDLE), sparse, run("large warp", 3, **SPARSE)
        ),
        "registration": Picture(
            "A round of another field", one_round, partial(round_against_others, crop=MIDDLE, index=1),
            sparse, run("rounds from another field", 1, **SPARSE),
        ),
        "bubble": Picture(
            "A bubble", "One round's image", lambda axes, run: show(axes, run.registered((4, 5)), WIDE),
            run(density=0.03), run(density=0.03, bubbles=((2, 96, 96, 55),)),
        ),
        "drop-out": Picture(
            "Bits stay dark", "One bit's image. Circles mark the molecules that should light it.",
            expected_in_bit, sound, run("drop-out", 0.5),
        ),
        "saturation": Picture("Saturated", bit, partial(one_bit, crop=MIDDLE), sound, run("saturation", 0.05)),
        "focus": Picture(
            "Out of focus", bit, partial(one_bit, crop=MIDDLE), sound, run("focus lost in all rounds", 4)
        ),
        "grey-levels": Picture(
            "Few grey levels", bit, partial(one_bit, crop=CLOSE), sound, run("few grey levels", 4)
        ),
        "camera": Picture(
            "Dirt on the camera", "Two fields' calls in magenta and green. White ones coincide.",
            two_fields, (run(**fields), run(fov=1, **fields)),
            tuple(run("dirt", 0.004, fov, **fields) for fov in (0, 1)),
        ),
        "abundance": Picture(
            "Prior of another tissue", "Each dot is a gene.", partial(counts_against, run=sound), prior, other_prior
        ),
        "error-rate": Picture(
            "Hidden errors", "The share of the gene calls that are wrong", error_rates, sound, precipitate
        ),
        "no-molecules": Picture(
            "No molecules", bit, partial(one_bit, crop=MIDDLE, scaled_as=sound), sound, run(**SPARSE | {"density": 0.0})
        ),
    }  # fmt: skip


def save(name: str, picture: Picture) -> None:
    figure = Figure(INCHES, DPI, layout="constrained")
    panels = {"Sound": picture.sound, picture.fault: picture.damaged}
    for axes, (title, subject) in zip(figure.subplots(1, 2), panels.items(), strict=True):
        picture.draw(axes, subject)
        axes.set_title(title, fontsize=10, pad=3)
        axes.tick_params(labelsize=SMALL)
    figure.supxlabel(picture.caption, fontsize=SMALL)
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    image = Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")
    image.quantize(COLOURS, Image.Quantize.FASTOCTREE, dither=Image.Dither.NONE).save(
        IMAGES / f"{name}.png", optimize=True
    )


def main() -> None:
    IMAGES.mkdir(exist_ok=True)
    for name, picture in pictures().items():
        save(name, picture)


if __name__ == "__main__":
    main()
