"""Decoding in one call, from paths or from arrays."""

import os
import shutil
import tempfile
import weakref
from collections.abc import Callable, Mapping, Sequence
from functools import partial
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
    psf: PathLike | None = None,
    cells: PathLike | ArrayLike | Mapping[Any, PathLike | ArrayLike] | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    overwrite: bool = False,
    progress: Callable[[float, str], None] | None = None,
) -> Result:
    """Decodes every field, as `napari-mfish decode` does.

    Parameters
    ----------
    images
        The path of a stack, a folder or a manifest. Or one field in camera counts: an array (bits, y, x) or
        (bits, z, y, x), or a list with an array (y, x) or (z, y, x) for each bit, in the codebook's order.
    codebook
        A file, or each gene's bits, as in {"Actb": "0110..."}. It may be left out where the input names one.
    out
        The result folder. Without it, results go to a temporary folder that lasts as long as the result.
    settings
        A file saved by the dock, a `run.json`, or the same content as a dict. The next five options outrank it.
    decoder
        "soft", the default, fits the molecules and resolves overlaps. "gmm" weighs each peak's intensities under each
        bit's two Gaussians. "map", "mle" and "moffitt" threshold each bit first.
    q
        The least posterior that a call needs, from 0 to 1. By default 0.5.
    target_fdr
        A share of gene calls, from 0 to 1. It sets the lowest q whose expected false discovery rate is at most this.
    prior
        How common each gene is: "estimate" (the default), "uniform", or a table of genes and abundances in any unit.
    psf
        A measured point-spread function: the path of a z stack or an image of one bead, with one channel or one for
        each colour, or of a folder with a file for each colour. By default it is learnt from the images.
    cells
        Cell labels, as whole numbers with 0 outside the cells: a file or an array (y, x) or (z, y, x), a folder or a
        list with one for each field, or a dict of them by the field's number or name.
    workers
        A number of Dask workers to start on this machine. Without any, the fields are decoded one after another.
    scheduler
        The address of a running Dask scheduler, whose workers can read the images.
    overwrite
        Replace what `out` holds, instead of resuming it.
    progress
        Called with the share done, from 0 to 1, and what is being done.

    Returns
    -------
    Result
        The calls at every q. `x` and `y` are in pixels of the first bit's image, and `z` in planes; `global_x`,
        `global_y` and `global_z` are in micrometres.

    Raises
    ------
    InputError
        If an input or a setting is wrong, or no field can be read. Single fields that fail are in `Result.failed`.
    """
    if not isinstance(psf, str | os.PathLike | None):
        raise InputError("The point-spread function must be a path; save an array with numpy.save, and give that file.")
    options = {"decoder": decoder, "q": q, "target_fdr": target_fdr, "prior": prior, "psf": psf and os.fspath(psf)}
    chosen = requested_settings(settings, options)
    book = None if codebook is None else _codebook(codebook)
    input_path = None
    if isinstance(images, str | os.PathLike):
        input_path = Path(images).expanduser().absolute()
        experiment, book = open_experiment(input_path, book, chosen.input)
    elif book is None:
        raise InputError("Arrays do not name a codebook; give one.")
    else:
        arrays = images if isinstance(images, list | tuple) else [images]
        experiment = experiment_from_arrays(arrays, book, chosen.input)

    run = partial(
        run_experiment, experiment, book, chosen, workers=workers, scheduler=scheduler, cells=cells,
        overwrite=overwrite, input_path=input_path, progress=progress or silent,
    )  # fmt: skip
    return _in_temporary_folder(run) if out is None else run(out)


def _in_temporary_folder(run: Callable[[str], Result]) -> Result:
    """The folder is removed when the result is no longer used, or at once if the run fails."""
    folder = tempfile.mkdtemp(prefix="napari-mfish-")
    try:
        result = run(folder)
    except BaseException:
        shutil.rmtree(folder, ignore_errors=True)
        raise
    weakref.finalize(result.tissue, shutil.rmtree, folder, ignore_errors=True)
    return result


def _codebook(source: PathLike | Mapping[str, str | Sequence[int]]) -> Codebook:
    if not isinstance(source, Mapping):
        return read_codebook(Path(source).expanduser())
    words = {str(name): _digits(bits) for name, bits in source.items()}
    lengths = {len(digits) for digits in words.values()}
    are_binary = all(set(digits) <= {"0", "1"} and "1" in digits for digits in words.values())
    if len(lengths) != 1 or not are_binary:
        raise InputError("The codebook's words must be of one length, and made of 0 and 1 with at least one 1.")
    name_of: dict[tuple[str, ...], str] = {}
    for name, digits in words.items():
        if digits in name_of:
            raise InputError(f"{name_of[digits]} and {name} have the same word in the codebook; give each its own.")
        name_of[digits] = name
    return Codebook(
        names=tuple(words),
        words=np.array(list(words.values())) == "1",
        bit_names=tuple(f"bit{index + 1}" for index in range(lengths.pop())),
        ids=("",) * len(words),
    )


def _digits(bits: str | Sequence[int]) -> tuple[str, ...]:
    """Each bit as text, so that 1, 1.0, True and "1" are alike."""
    return tuple(str(bit) if isinstance(bit, str) else f"{bit:g}" for bit in bits)
