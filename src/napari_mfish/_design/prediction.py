"""The errors that a design is predicted to make."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from napari_mfish._backends.interface import Backend
from napari_mfish._backends.selection import run_on
from napari_mfish._core.errors import InputError
from napari_mfish._core.progress import Progress, part, silent
from napari_mfish._design.inputs import Design
from napari_mfish._design.options import EvaluationOptions
from napari_mfish._design.rates.evaluation import Performance, evaluate
from napari_mfish._design.rates.reads import all_reads, reads_for
from napari_mfish._design.rates.tally import REJECTED, SHARED
from napari_mfish._io.results.run_file import plain
from napari_mfish._io.wording import counted

if TYPE_CHECKING:
    import pandas as pd

    from napari_mfish._design.rates.study import Study

FORMAT_VERSION = 1
MOST_CONFUSED_WORDS = 3000  # the confusion matrix of this many words takes 72 MB
FIGURES = {
    "mean_fdr": "Mean FDR",
    "mean_tpr": "Mean TPR",
    "rare_fdr": "FDR, rarest quarter",
    "rare_tpr": "TPR, rarest quarter",
    "reject_rate": "Rejected",
}
CHANNEL_CAVEAT = "The prediction is for the paper's binary channel; soft usually gains much less from a new assignment."


@dataclass(frozen=True, eq=False, repr=False)
class Prediction:
    """Stable: `summary`, `genes`, `confusion` and `voronoi`. The other members serve the plugin and may change."""

    design: Design
    options: EvaluationOptions
    performance: Performance
    backend: str

    def __repr__(self) -> str:
        figures = ", ".join(f"{label} {self.figure(name)}" for name, label in FIGURES.items())
        return f"<Prediction: {figures}. {CHANNEL_CAVEAT}>"

    @property
    def summary(self) -> dict[str, Any]:
        """The object that `evaluate --json` prints, without its genes."""
        performance = self.performance
        errors = performance.errors
        channel = self.design.channel
        return {
            "format_version": FORMAT_VERSION,
            **{name: plain(getattr(performance.rates, name)) for name in FIGURES},
            "never_called": performance.never_called,
            "exact": errors is None,
            "reads": performance.reads,
            "standard_errors": {name: plain(getattr(errors, name)) if errors else 0.0 for name in FIGURES},
            "decoder": self.options.decoder,
            "q": float(self.options.q),
            "false_alarm": plain(channel.false_alarm),
            "fallout": plain(channel.fallout),
            "backend": self.backend,
        }

    def genes(self) -> "pd.DataFrame":
        """A row for each gene: name, id, prior, tpr, fdr, reject_rate, tpr_error and fdr_error."""
        import pandas as pd

        return pd.DataFrame(self.gene_columns())

    def confusion(self) -> "pd.DataFrame":
        """How likely a molecule of each row's word is to be decoded as each column's. The rest is rejected."""
        import pandas as pd

        if self.performance.confusion is None:
            raise InputError(f"The confusion matrix is kept for codes of up to {MOST_CONFUSED_WORDS:,} words.")
        names = list(self.design.codebook.names)
        return pd.DataFrame(self.performance.confusion, index=pd.Index(names, name="sent"), columns=names)

    def voronoi(self) -> "pd.DataFrame":
        """Each read that is not rejected, as text, and the name that it is decoded to: "" where several words tie."""
        import pandas as pd

        if self.performance.errors is not None:
            raise InputError("The Voronoi sets are listed only where every read is enumerated, not for a sample.")
        bits = len(self.design.codebook.bit_names)
        accepted = self.performance.owners != REJECTED
        digits = all_reads(bits)[accepted].astype(np.uint8) + ord("0")
        reads = digits.view(f"S{bits}").ravel().astype(str)

        owners = self.performance.owners[accepted]
        names = np.array([*self.design.codebook.names, ""], dtype=object)
        rows = np.where(owners == SHARED, len(names) - 1, owners)
        return pd.DataFrame({"read": reads, "name": names[rows]})

    def gene_columns(self) -> dict[str, Any]:
        """The columns of `genes`, each (genes,), without pandas."""
        codebook = self.design.codebook
        panel = self.design.panel
        rates = self.performance.rates
        errors = self.performance.errors
        columns: dict[str, Any] = {
            "name": np.array(codebook.names, dtype=object),
            "id": np.array(codebook.ids, dtype=object),
            "prior": panel.prior,
            "tpr": rates.tpr,
            "fdr": rates.fdr,
            "reject_rate": rates.rejected,
            "tpr_error": errors.tpr if errors else 0 * rates.tpr,
            "fdr_error": errors.fdr if errors else 0 * rates.fdr,
        }
        return {name: values[panel.is_gene] for name, values in columns.items()}

    def record(self) -> dict[str, Any]:
        """The object that `evaluate --json` prints."""
        columns = {name: plain(values) for name, values in self.gene_columns().items()}
        genes = [dict(zip(columns, values, strict=True)) for values in zip(*columns.values(), strict=True)]
        return self.summary | {"genes": genes}

    def figure(self, name: str) -> str:
        """One of FIGURES as text, with its standard error if it was sampled."""
        value = getattr(self.performance.rates, name)
        if np.isnan(value):
            return "no calls"
        error = getattr(self.performance.errors, name, np.nan)
        return f"{value:.4f} ± {error:.4f}" if error > 0 else f"{value:.4f}"

    def basis(self) -> str:
        """What the figures are of, and how they were found."""
        is_gene = self.design.panel.is_gene
        genes = counted(int(is_gene.sum()), "gene")
        blanks = counted(int((~is_gene).sum()), "blank")
        threshold = f" at q {self.options.q:g}" if self.options.q else ""
        subject = f"Prediction: {genes} and {blanks}, {self.options.decoder}{threshold}."
        if self.performance.errors is None:
            return f"{subject} Exact over all {self.performance.reads:,} reads."
        return f"{subject} From {self.performance.reads:,} sampled reads; ± is one standard error."

    def caveat(self) -> str:
        """A sentence on the genes that the mean FDR leaves out, or "" if there are none."""
        count = self.performance.never_called
        return f"Never called, and so left out of the mean FDR: {counted(count, 'gene')}." if count else ""


def predict(design: Design, options: EvaluationOptions, progress: Progress = silent) -> Prediction:
    """Each gene's rates under the decoder and the threshold of `options`."""
    panel = design.panel
    reads = reads_for(panel, samples=options.samples or None, seed=options.seed)

    def work(backend: Backend) -> Prediction:
        (performance,) = evaluate(
            panel, reads, options.decoder, backend,
            thresholds=[options.q], with_confusion=len(panel.words) <= MOST_CONFUSED_WORDS, progress=progress,
        )  # fmt: skip
        return Prediction(design, options, performance, backend.description)

    return run_on(options.backend, work, part(progress, 0.0, 0.0))


def analyse(design: Design, options: EvaluationOptions, progress: Progress = silent) -> "Study":
    """The paper's analyses, on this design's words, abundances and channel."""
    from napari_mfish._design.rates.study import study  # here, since scipy.optimize is slow to import

    if len(design.codebook.names) > MOST_CONFUSED_WORDS:
        raise InputError(f"The paper's analyses take codes of up to {MOST_CONFUSED_WORDS:,} words.")
    return run_on(
        options.backend,
        lambda backend: study(design.panel, options.assignments, options.seed, backend, progress),
        part(progress, 0.0, 0.0),
    )
