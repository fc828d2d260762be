"""The designer's Python functions. Each does what the command of the like name does."""

from collections.abc import Collection, Sequence
from typing import TYPE_CHECKING, Literal

from napari_mfish._design.inputs import Fit, PathLike, RateSource, load_design
from napari_mfish._design.options import CodeOptions, EvaluationOptions, SearchOptions
from napari_mfish._design.prediction import Prediction, predict

if TYPE_CHECKING:
    from napari_mfish._design.optimisation import Optimisation


def evaluate_codebook(
    codebook: PathLike | None = None,
    prior: PathLike | None = None,
    *,
    false_alarm: RateSource | None = None,
    fallout: RateSource | None = None,
    from_run: PathLike | None = None,
    decoder: Literal["map", "mle", "moffitt"] = "map",
    q: float = 0.0,
    samples: int = 0,
    seed: int = 0,
    backend: Literal["auto", "cpu", "cuda"] = "auto",
) -> Prediction:
    """Predicts each gene's TPR, FDR and rejection.

    Parameters
    ----------
    codebook, prior
        A codebook's file, and a table of genes and abundances or "uniform".
    false_alarm, fallout
        How often a 0 is read as 1, and a 1 as 0: one number, or one for each bit.
    from_run
        A result folder, which supplies whichever of the four above is left out.
    decoder, q
        The decoder, and the least posterior that its calls need.
    samples, seed
        How many reads to sample. 0 enumerates a short code, and samples a long one.
    backend
        Where to compute.

    Returns
    -------
    An object with `summary` (a dict) and the tables `genes()`, `confusion()` and `voronoi()`.
    """
    options = EvaluationOptions(decoder=decoder, q=q, samples=samples, seed=seed, backend=backend)
    return predict(load_design(codebook, prior, false_alarm, fallout, Fit.of_run(from_run)), options)


def optimize_codebook(
    codebook: PathLike | None = None,
    prior: PathLike | None = None,
    *,
    false_alarm: RateSource | None = None,
    fallout: RateSource | None = None,
    from_run: PathLike | None = None,
    pin: Collection[str] = (),
    method: Literal["anneal", "evolve"] = "anneal",
    seconds: float = 30.0,
    steps: int = 0,
    tpr_weight: float = 0.0,
    seed: int = 0,
) -> "Optimisation":
    """Gives the codebook's words to the genes that make the fewest errors with them. Ctrl-C keeps the best so far.

    Parameters
    ----------
    codebook, prior, false_alarm, fallout, from_run
        As for `evaluate_codebook`.
    pin
        The names that keep their words.
    method, seconds, steps, seed
        The search and its time. A number of swaps or generations replaces the time, and makes the result repeatable.
    tpr_weight
        0 lowers the mean FDR alone, 1 raises the mean TPR alone, and 0.5 weighs both alike.

    Returns
    -------
    An object with `before` and `after`, each as from `evaluate_codebook`, `stopped`, and `save(path)`.
    """
    from napari_mfish._design.optimisation import optimise

    options = SearchOptions(method=method, seconds=seconds, steps=steps, tpr_weight=tpr_weight, seed=seed)
    design = load_design(codebook, prior, false_alarm, fallout, Fit.of_run(from_run))
    return optimise(design, options, pins=[pin] if isinstance(pin, str) else pin)


def build_codebook(
    genes: PathLike,
    *,
    bits: int = 0,
    weight: int = 4,
    distance: int = 4,
    blanks: int = 0,
    readouts: Sequence[str] = (),
    false_alarm: RateSource | None = None,
    fallout: RateSource | None = None,
    from_run: PathLike | None = None,
    seconds: float = 30.0,
    steps: int = 0,
    tpr_weight: float = 0.0,
    seed: int = 0,
) -> "Optimisation":
    """Builds a constant-weight code for a table of genes and abundances, and optimises its assignment.

    Parameters
    ----------
    bits, weight, distance, blanks
        The length (0 takes the shortest that will do), the ones in a word, the least distance and the fewest blanks.
    readouts
        A name for each bit.
    false_alarm, fallout, from_run
        As for `evaluate_codebook`; by default 0.046 and 0.102, as D'Alessio et al. measured.
    seconds, steps, tpr_weight, seed
        As for `optimize_codebook`, whose kind of result this returns. `before` is a random assignment.
    """
    from napari_mfish._design.building import draft_design
    from napari_mfish._design.optimisation import optimise

    options = SearchOptions(seconds=seconds, steps=steps, tpr_weight=tpr_weight, seed=seed)
    code = CodeOptions(bits=bits, weight=weight, distance=distance, blanks=blanks)
    design = draft_design(genes, code, false_alarm, fallout, Fit.of_run(from_run), readouts=readouts, seed=seed)
    return optimise(design, options)
