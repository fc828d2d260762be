"""A design with its words given to other genes, and what that changed."""

import tempfile
from collections.abc import Callable, Collection
from dataclasses import dataclass, replace
from pathlib import Path
from threading import Event

import numpy as np

from napari_mfish._core.arrays import Bools
from napari_mfish._core.errors import InputError
from napari_mfish._core.progress import Progress, part, silent
from napari_mfish._design.inputs import Design, PathLike
from napari_mfish._design.options import EvaluationOptions, SearchOptions, names_in
from napari_mfish._design.prediction import CHANNEL_CAVEAT, Prediction, predict
from napari_mfish._design.rates.evaluation import cost
from napari_mfish._design.search.assignment import search_assignment
from napari_mfish._design.search.search import Step
from napari_mfish._design.trial import Trial
from napari_mfish._io.messages import listed, quoted
from napari_mfish._io.tables.codebooks import write_codebook
from napari_mfish._io.wording import counted, duration

# Shares of the progress bar. The evaluations before and after the search take the rest.
_SEARCH_STARTS = 0.02
_SEARCH_ENDS = 0.98


@dataclass(frozen=True, eq=False, repr=False)
class Optimisation:
    """Stable: `before`, `after`, `trial`, `stopped` and `save`. The others serve the plugin and may change."""

    before: Prediction  # both under `map` with q 0
    after: Prediction
    options: SearchOptions
    history: tuple[Step, ...]
    stopped: bool  # before its budget was spent
    trial: Trial | None = None  # of both codebooks on simulated images, if one was made

    def __repr__(self) -> str:
        change = f"{self.before.figure('mean_fdr')} to {self.after.figure('mean_fdr')}"
        return f"<Optimisation: predicted mean FDR {change}. {self.conclusion()}>"

    def conclusion(self) -> str:
        """What a trial made of the predicted gain, or without one how far to trust it."""
        return self.trial.conclusion if self.trial else CHANNEL_CAVEAT

    def save(self, path: PathLike) -> None:
        """Writes the new codebook in MERlin's form to the CSV file `path`, which must not be one of the inputs."""
        write_codebook(self.after.design.codebook, checked_target(path, self.before.design))

    def account(self) -> str:
        """What the search did."""
        old = self.before.design.codebook
        new = self.after.design.codebook
        has_new_word = (old.words != new.words).any(axis=1)
        moved = int((has_new_word & ~old.is_blank).sum())
        outcome = f"{counted(moved, 'gene')} got another word." if moved else "No better assignment was found."
        if not self.history:
            return outcome
        last = self.history[-1]
        steps = counted(last.steps, "swap" if self.options.method == "anneal" else "generation")
        verb = "Stopped after" if self.stopped else "Tried"
        return f"{verb} {steps} in {duration(last.seconds)}. {outcome}"


def optimise(
    design: Design,
    options: SearchOptions,
    *,
    pins: Collection[str] = (),
    stop: Event | None = None,
    watch: Callable[[Step], None] = lambda step: None,
    progress: Progress = silent,
) -> Optimisation:
    """Searches for a better assignment of words to genes. The result is never worse than `design`.

    Parameters
    ----------
    design
        The assignment to start from, with its abundances and channel.
    options
        The method, its budget and the cost that it lowers.
    pins
        The names that keep their words. Each is a name, or several with commas between.
    stop
        Setting it ends the search and keeps the best so far.
    watch
        Called with each entry of the history as it is made.
    progress
        Called with the share done. Cancelling through it leaves no result.
    """
    pinned = _pinned(design, pins)
    evaluation = EvaluationOptions(seed=options.seed)
    before = predict(design, evaluation, part(progress, 0, _SEARCH_STARTS))
    if len(np.unique(design.panel.prior[~pinned])) < 2:  # no swap would change anything
        return Optimisation(before, before, options, (), stopped=False)

    stop = stop or Event()
    search = search_assignment(
        design.panel, pinned, method=options.method, seconds=options.seconds, steps=options.steps or None,
        seed=options.seed, tpr_weight=options.tpr_weight, population=options.population,
        stop=stop, watch=watch, progress=part(progress, _SEARCH_STARTS, _SEARCH_ENDS),
    )  # fmt: skip
    codebook = replace(design.codebook, words=design.codebook.words[search.best])
    after = predict(replace(design, codebook=codebook), evaluation, part(progress, _SEARCH_ENDS, 1))
    better = min(before, after, key=lambda side: cost(design.panel, side.performance.rates, options.tpr_weight))
    return Optimisation(before, better, options, tuple(search.history), stop.is_set())


def checked_target(path: PathLike, design: Design) -> Path:
    """The file for a new codebook, tried before a search is spent on it."""
    target = Path(path).expanduser()
    if target.is_dir():
        raise InputError(f"{target} is a folder; give the new codebook's file, such as {target / 'codebook.csv'}.")
    if target.exists() and any(source.exists() and target.samefile(source) for source in design.sources):
        raise InputError(f"{target} is one of the inputs, and would be lost; give the new codebook another name.")
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=target.parent).close()
    except OSError as error:
        raise InputError(f"{target} cannot be written ({error.strerror}); choose another place.") from error
    return target


def _pinned(design: Design, pins: Collection[str]) -> Bools:
    """(words,) which rows keep their words."""
    names = design.codebook.names
    pinned: list[str] = []
    for text in pins:
        pinned += [text] if text in names else names_in(text)  # a name may itself hold a comma
    if unknown := [quoted(name) for name in pinned if name not in names]:
        raise InputError(f"The codebook has no {listed(unknown)} to pin; spell each name as the codebook does.")
    return np.array([name in pinned for name in names], dtype=bool)
