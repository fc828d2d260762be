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
MOST_CONFUSED_WORDS = 3000
FIGURES = {
    "mean_fdr": "Mean FDR",
    "mean_tpr": "Mean TPR",
    "rare_fdr": "FDR, rarest quarter",
    "rare_tpr": "TPR, rarest quarter",
    "reject_rate": "Rejected",
}


@dataclass(frozen=True, eq=False, repr=False)
class Prediction:
    """Stable: `summary`, `genes`, `confusion` and `voronoi`. The other members serve the plugin and may change."""

    design: Design
    options: EvaluationOptions
    performance: Performance
    backend: str

    def __repr__(self) -> str:
        return f"<Prediction: {', '.join(f'{label} {self.figure(name)}' for name, label in FIGURES.items())}>"

    @property
    def summary(self) -> dict[str, Any]:
        """The object that `evaluate --json` prints, without its genes."""
        found, channel = self.performance, self.design.channel
        return {
            "format_version": FORMAT_VERSION,
            **{name: plain(getattr(found.rates, name)) for name in FIGURES},
            "never_called": found.never_called,
            "exact": found.errors is None,
            "reads": found.reads,
            "standard_errors": {name: plain(getattr(found.errors, name)) if found.errors else 0.0 for name in FIGURES},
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
        owners, bits = self.performance.owners, len(self.design.codebook.bit_names)
        kept = owners != REJECTED
        reads = (all_reads(bits)[kept].astype(np.uint8) + ord("0")).view(f"S{bits}").ravel().astype(str)
        names = np.array([*self.design.codebook.names, ""], dtype=object)
        return pd.DataFrame({"read": reads, "name": names[np.where(owners == SHARED, -1, owners)[kept]]})

    def gene_columns(self) -> dict[str, Any]:
        codebook, panel = self.design.codebook, self.design.panel
        rates, errors = self.performance.rates, self.performance.errors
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
        value, errors = getattr(self.performance.rates, name), self.performance.errors
        if np.isnan(value):
            return "no calls"
        error = getattr(errors, name, np.nan)
        return f"{value:.4f}" + (f" ± {error:.4f}" if error > 0 else "")

    def basis(self) -> str:
        """What the figures are of, and how they were found."""
        found, options, is_gene = self.performance, self.options, self.design.panel.is_gene
        text = f"{counted(int(is_gene.sum()), 'gene')} and {counted(int((~is_gene).sum()), 'blank')}, {options.decoder}"
        text += f" at q {options.q:g}. " if options.q else ". "
        if found.errors is None:
            return text + f"Exact over all {found.reads:,} reads."
        return text + f"From {found.reads:,} sampled reads; ± is one standard error."

    def caveat(self) -> str:
        count = self.performance.never_called
        return f"Never called, and so left out of the mean FDR: {counted(count, 'gene')}." if count else ""


def predict(design: Design, options: EvaluationOptions, progress: Progress = silent) -> Prediction:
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
