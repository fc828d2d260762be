"""The designer's Python functions. Each does what the command of the like name does."""

from collections.abc import Collection, Sequence
from typing import TYPE_CHECKING, Literal

from napari_mfish._design.inputs import Fit, PathLike, RateSource, load_design
from napari_mfish._design.options import CodeOptions, EvaluationOptions, SearchOptions, TrialOptions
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
    """Predicts each gene's true positive rate (TPR), false discovery rate (FDR) and rejection.

    Parameters
    ----------
    codebook
        The codebook's file.
    prior
        A table of genes and abundances in any unit, or "uniform".
    false_alarm
        The probability that a 0 is read as 1: one number for all bits, or (bits,).
    fallout
        The probability that a 1 is read as 0, likewise.
    from_run
        A result folder, which supplies whichever of the four above is left out.
    decoder
        The rule for thresholded words: "map" knows the abundances, "mle" does not, and "moffitt" takes the nearest.
    q
        The least posterior that a call needs, from 0 to 1.
    samples
        How many reads to sample. 0 enumerates a short code, and samples a long one.
    seed
        Of the sample.
    backend
        Where to compute. "auto" takes the GPU where one works.

    Returns
    -------
    Prediction
        With `summary` (a dict) and the tables `genes()`, `confusion()` and `voronoi()`. Rates are from 0 to 1.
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
    trial: bool = False,
    trial_molecules: int = 100_000,
) -> "Optimisation":
    """Gives the codebook's words to the genes that make the fewest errors with them. Ctrl-C keeps the best so far.

    The gain is predicted for the paper's binary channel, and `soft` usually gains much less. `trial` measures that.

    Parameters
    ----------
    codebook
        The codebook's file.
    prior
        A table of genes and abundances in any unit, or "uniform".
    false_alarm
        The probability that a 0 is read as 1: one number for all bits, or (bits,).
    fallout
        The probability that a 1 is read as 0, likewise.
    from_run
        A result folder, which supplies whichever of the four above is left out.
    pin
        The names of the genes or blanks that keep their words.
    method
        "anneal", or the paper's "evolve", which gets less far in the same time.
    seconds
        How long to search, by the clock.
    steps
        A number of swaps ("anneal") or generations ("evolve") to run in place of `seconds`, so that a seed gives one
        result. 0 goes by time.
    tpr_weight
        From 0 to 1: 0 lowers the mean FDR alone, 1 raises the mean TPR alone, and 0.5 weighs both alike.
    seed
        Of the random numbers of the search and the trial.
    trial
        Whether to simulate images like those of `from_run`, and decode them with `soft` under both codebooks.
    trial_molecules
        About how many molecules the trial decodes under each. Four times as many halve its uncertainty.

    Returns
    -------
    Optimisation
        With `before` and `after`, each as from `evaluate_codebook`, `stopped`, and `save(path)`. Its `trial` is None,
        or has `confirmed` (a bool), `conclusion` (a sentence) and `summary` (a dict).
    """
    from napari_mfish._design.optimisation import optimise

    options = SearchOptions(method=method, seconds=seconds, steps=steps, tpr_weight=tpr_weight, seed=seed)
    trial_options = TrialOptions(trial_molecules=trial_molecules)
    fit = Fit.of_run(from_run)
    design = load_design(codebook, prior, false_alarm, fallout, fit)
    pins = [pin] if isinstance(pin, str) else pin
    if not trial:
        return optimise(design, options, pins=pins)

    from napari_mfish._trial.imitation import scene_of
    from napari_mfish._trial.run import with_trial

    scene_of(fit, design.codebook)  # refuses an unfit run before a search is spent
    return with_trial(optimise(design, options, pins=pins), fit, trial_options)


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
    genes
        The table of genes and abundances, in any unit.
    bits
        The length of a word. 0 takes the number of `readouts`, or else the fewest that hold the genes and blanks.
    weight
        How many bits each word lights.
    distance
        The least Hamming distance between two words, in bits.
    blanks
        How many words must be left over. Every spare word becomes a blank.
    readouts
        A name for each bit. By default "bit01", "bit02" and so on.
    false_alarm
        The probability that a 0 is read as 1: one number for all bits, or (bits,). Without it or a run, 0.046, as
        D'Alessio et al. measured.
    fallout
        The probability that a 1 is read as 0, likewise. Without it or a run, 0.102.
    from_run
        A result folder, whose fitted rates stand in for those that are left out.
    seconds
        How long to search, by the clock.
    steps
        A number of swaps to try in place of `seconds`, so that a seed gives one result. 0 goes by time.
    tpr_weight
        From 0 to 1: 0 lowers the mean FDR alone, 1 raises the mean TPR alone, and 0.5 weighs both alike.
    seed
        Of the first assignment and of the search.

    Returns
    -------
    Optimisation
        As from `optimize_codebook`. `before` is a random assignment.
    """
    from napari_mfish._design.building import draft_design
    from napari_mfish._design.optimisation import optimise

    options = SearchOptions(seconds=seconds, steps=steps, tpr_weight=tpr_weight, seed=seed)
    code = CodeOptions(bits=bits, weight=weight, distance=distance, blanks=blanks)
    design = draft_design(genes, code, false_alarm, fallout, Fit.of_run(from_run), readouts=readouts, seed=seed)
    return optimise(design, options)
