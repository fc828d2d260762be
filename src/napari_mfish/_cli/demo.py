"""Simulate a field of cells, decode it, and show it in napari.

With no display, it prints a summary and says where the results are.
"""

import argparse
import os
import subprocess
import sys
import tempfile
from pathlib import Path

from napari_mfish._cli import decode
from napari_mfish._core.errors import InputError

_MARKER_FILE = ".napari-mfish-demo"  # tells a folder that the demo wrote, and so may replace
_PROBE_SECONDS = 60  # for Qt to load and open the display, even on a slow disk


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--out", type=Path, metavar="DIR", help="where the sample and its results go (default: a new temporary folder)"
    )


def run(arguments: argparse.Namespace) -> int:
    folder = _demo_folder(arguments.out)
    sample = folder / "sample"
    print(f"Simulating a field of cells in {sample}", flush=True)
    from napari_mfish._simulation.sample import write_sample

    write_sample(sample)
    result = folder / "result"
    _decode_sample(sample, result)

    if reason := _why_no_window():
        print(f"napari was not opened. {reason}")
        return 0
    print("Opening napari. Close its window to finish.", flush=True)
    from napari_mfish._gui.demo import show_demo

    show_demo(sample, result)
    return 0


def _decode_sample(sample: Path, result: Path) -> None:
    parser = argparse.ArgumentParser()
    decode.add_arguments(parser)
    words = [str(sample), f"--codebook={sample / 'codebook.csv'}", f"--out={result}", "--overwrite"]
    decode.run(parser.parse_args(words))


def _demo_folder(out: Path | None) -> Path:
    """A folder whose contents the demo may replace."""
    if out is None:
        return Path(tempfile.mkdtemp(prefix="napari-mfish-demo-"))
    folder = out.expanduser().absolute()
    marker = folder / _MARKER_FILE
    if folder.exists() and not marker.exists() and (folder.is_file() or any(folder.iterdir())):
        raise InputError(f"{out} holds something other than an earlier demo; give a new or empty folder.")
    folder.mkdir(parents=True, exist_ok=True)
    marker.touch()
    return folder


def _why_no_window() -> str:
    """Why napari cannot be shown, or nothing if it can."""
    if sys.platform == "linux" and not (os.environ.get("DISPLAY") or os.environ.get("WAYLAND_DISPLAY")):
        return "There is no display."
    if os.environ.get("QT_QPA_PLATFORM", "").startswith(("offscreen", "minimal")):
        return "QT_QPA_PLATFORM hides every window."
    command = [sys.executable, "-P", "-m", "napari_mfish._gui.display_probe"]
    try:
        probe = subprocess.run(command, capture_output=True, text=True, errors="replace", timeout=_PROBE_SECONDS)
    except subprocess.TimeoutExpired:
        return "The display does not answer."
    if probe.returncode == 0:
        return ""
    return probe.stdout.strip() or "Qt failed while it opened the display."
