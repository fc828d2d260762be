"""Decoding in one call, from paths or from arrays."""

import os
import shutil
import tempfile
import weakref
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from napari_mfish._core.codebook import Codebook
from napari_mfish._core.errors import InputError
from napari_mfish._core.progress import silent
from napari_mfish._io.layouts.experiments import experiment_from_arrays, open_experiment
from napari_mfish._io.tables.codebooks import read_codebook
from napari_mfish._pipeline.request import requested_settings
from napari_mfish._pipeline.run import run_experiment
from napari_mfish._results.result import Result

PathLike = str | os.PathLike[str]


def decode(
    images: PathLike | ArrayLike,
    codebook: PathLike | Mapping[str, str | Sequence[int]] | None = None,
    *,
    out: PathLike | None = None,
    settings: PathLike | Mapping[str, Any] | None = None,
    decoder: Literal["soft", "gmm", "map", "mle", "moffitt"] | None = None,
    q: float | None = None,
    target_fdr: float | None = None,
    prior: PathLike | None = None,
    cells: PathLike | ArrayLike | Mapping[int, PathLike | ArrayLike] | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    overwrite: bool = False,
    progress: Callable[[float, str], None] | None = None,
) -> Result:
    """Decodes every field, as `napari-mfish decode` does.

    Parameters
    ----------
    images
        A stack, a folder or a manifest; or one field as an array (bits, y, x) or (bits, z, y, x).
    codebook
        A file, or each gene's bits, as in {"Actb": "0110..."}. It may be left out where the input names one.
    out
        The result folder. Without it, results go to a temporary folder that lasts as long as the result.
    settings
        A file saved by the dock, or the same content as a dict. The four options that follow outrank it.
    decoder, q, target_fdr, prior
        By default "soft", 0.5, no target and "estimate". The prior may also be "uniform" or a table's path.
    cells
        A label image, a folder with one for each field, or a dict of them by field.
    workers, scheduler
        A number of Dask workers to start on this machine, or the address of a running scheduler.
    overwrite
        Replace what `out` holds, instead of resuming it.
    progress
        Called with the share done and what is being done.
    """
    chosen = requested_settings(settings, {"decoder": decoder, "q": q, "target_fdr": target_fdr, "prior": prior})
    book = None if codebook is None else _codebook(codebook)
    path = None
    if isinstance(images, str | os.PathLike):
        path = Path(images).expanduser().absolute()
        experiment, book = open_experiment(path, book, chosen.input)
    elif book is None:
        raise InputError("Arrays do not name a codebook; give one.")
    else:
        arrays = images if isinstance(images, list | tuple) else [images]
        experiment = experiment_from_arrays(arrays, book, chosen.input)
    folder = tempfile.mkdtemp(prefix="napari-mfish-") if out is None else out
    result = None
    try:
        result = run_experiment(
            experiment, book, chosen, folder, workers=workers, scheduler=scheduler, cells=cells,
            overwrite=overwrite, input_path=path, progress=progress or silent,
        )  # fmt: skip
    finally:
        if out is None and result is None:
            shutil.rmtree(folder, ignore_errors=True)
    if out is None:
        weakref.finalize(result.tissue, shutil.rmtree, folder, ignore_errors=True)
    return result


def _codebook(source: PathLike | Mapping[str, str | Sequence[int]]) -> Codebook:
    if not isinstance(source, Mapping):
        return read_codebook(Path(source).expanduser())
    rows = {
        str(name): [str(bit) if isinstance(bit, str) else f"{bit:g}" for bit in bits] for name, bits in source.items()
    }
    lengths = {len(bits) for bits in rows.values()}
    if len(lengths) != 1 or not all(set(bits) <= {"0", "1"} and "1" in bits for bits in rows.values()):
        raise InputError("The codebook's words must be of one length, and made of 0 and 1 with at least one 1.")
    first_name: dict[str, str] = {}
    for name, bits in rows.items():
        if (first := first_name.setdefault("".join(bits), name)) != name:
            raise InputError(f"{first} and {name} have the same word in the codebook; give each its own.")
    bit_names = tuple(f"bit{index + 1}" for index in range(lengths.pop()))
    return Codebook(tuple(rows), np.array(list(rows.values())) == "1", bit_names, ("",) * len(rows))
