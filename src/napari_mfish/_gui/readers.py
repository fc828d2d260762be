"""napari's ways in: a dropped experiment, a dropped result, and the sample.

Each returns a quick preview as an ordinary layer, and hands the path to the workbench, which takes that layer over.
"""

import atexit
import tempfile
import threading
from collections.abc import Callable, Sequence
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from napari_mfish._core.errors import InputError
from napari_mfish._core.settings import InputSettings

LayerData = list[tuple[Any, ...]]
Reader = Callable[[str | Sequence[str]], LayerData]
_NOTHING: LayerData = [(None,)]  # napari's sign for "read, with no layer"
_writing = threading.Lock()


def experiment_reader(path: str | Sequence[str]) -> Reader | None:
    """The reader for one path that holds an experiment's images; None for anything else."""
    from napari_mfish._io.layouts.experiments import recognises

    single = _single(path)
    if single and recognises(single) and not result_reader(path):
        return _read_experiment
    return None


def result_reader(path: str | Sequence[str]) -> Reader | None:
    """The reader for one path that is a result; None for anything else."""
    from napari_mfish._results.result import is_result

    single = _single(path)
    return _read_result if single and is_result(single) else None


def sample_layers() -> LayerData:
    """The preview of the simulated sample."""
    return _read_experiment(str(sample_folder()), is_sample=True)


def sample_folder() -> Path:
    """The simulated sample, written once and removed when Python quits."""
    with _writing:
        return Path(_written_sample().name) / "sample"


@cache
def _written_sample() -> "tempfile.TemporaryDirectory[str]":
    from napari_mfish._simulation.sample import write_sample

    scratch = tempfile.TemporaryDirectory(prefix="napari-mfish-")
    atexit.register(scratch.cleanup)
    write_sample(Path(scratch.name) / "sample")
    return scratch


def _single(path: str | Sequence[str]) -> Path | None:
    paths = [path] if isinstance(path, str | Path) else path
    return Path(paths[0]) if len(paths) == 1 else None


def _read_experiment(path: str | Sequence[str], *, is_sample: bool = False) -> LayerData:
    from napari_mfish._gui.canvas.layers import OURS, PLACEHOLDER
    from napari_mfish._gui.source import Placement, Source

    single = _single(path)
    assert single is not None
    has_workbench = _hand_over(single, is_sample=is_sample)
    try:
        opened = Source(single.name, single).read(None, InputSettings())
        if opened is None:
            return _NOTHING
        experiment, _ = opened
        field = experiment.load(next(iter(experiment.origins)))
        if not field.images:
            return _NOTHING
        placement = Placement.of_field(field)
        volume = field.images[0]
        pixels = np.asarray(volume[0]) if placement.flat else volume
    except InputError:
        if has_workbench:  # which says what is wrong, and lets the user put it right
            return _NOTHING
        raise
    options = {"name": field.bits[0].name, "metadata": {OURS: PLACEHOLDER}, "rgb": False}
    return [(pixels, options | placement.layer_options(), "image")]


def _read_result(path: str | Sequence[str]) -> LayerData:
    from napari_mfish._gui.canvas.drawing import point_properties
    from napari_mfish._gui.canvas.layers import MOST_POINTS, OURS, PLACEHOLDER
    from napari_mfish._gui.transcripts import Transcripts
    from napari_mfish._results.result import open_result

    single = _single(path)
    assert single is not None
    has_workbench = _hand_over(single)
    try:
        result = open_result(single)
    except InputError:
        if has_workbench:
            return _NOTHING
        raise
    if has_workbench and result.summary["gene_calls"] > MOST_POINTS:  # too slow to read outside a worker
        return _NOTHING
    transcripts = Transcripts.of_result(result)
    accepted = np.flatnonzero(transcripts.posterior >= result.q)
    options = {"name": result.folder.name, "metadata": {OURS: PLACEHOLDER}, "border_width": 0}
    options |= transcripts.placement.layer_options()
    if len(accepted):
        options |= point_properties(transcripts, accepted, result.q)
    return [(transcripts.placement.layer_axes(transcripts.zyx[accepted]), options, "points")]


def _hand_over(path: Path, *, is_sample: bool = False) -> bool:
    """Have the workbench open this path. False without a window."""
    from napari import current_viewer

    viewer = current_viewer()
    if viewer is None:
        return False
    from napari_mfish._gui.session import open_workbench, session_for

    open_workbench(viewer)
    session = session_for(viewer)
    if is_sample:
        session.open_sample(path)
    else:
        session.open_path(path)
    return True
