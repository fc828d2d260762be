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

_MARK = ".napari-mfish-demo"
_PROBE_SECONDS = 60


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--out", type=Path, metavar="DIR", help="where the sample and its results go (default: a new temporary folder)"
    )


def run(arguments: argparse.Namespace) -> int:
    folder = _claim(arguments.out)
    sample, result = folder / "sample", folder / "result"
    print(f"Simulating a field of cells in {sample}", flush=True)
    from napari_mfish._simulation.sample import write_sample

    write_sample(sample)
    parser = argparse.ArgumentParser()
    decode.add_arguments(parser)
    decode.run(
        parser.parse_args([str(sample), f"--codebook={sample / 'codebook.csv'}", f"--out={result}", "--overwrite"])
    )

    if obstacle := _obstacle_to_a_window():
        print(f"napari was not opened. {obstacle}")
        return 0
    print("Opening napari. Close its window to finish.", flush=True)
    from napari_mfish._gui.demo import show_demo

    show_demo(sample, result)
    return 0


def _claim(out: Path | None) -> Path:
    """A folder whose contents the demo may replace."""
    if out is None:
        return Path(tempfile.mkdtemp(prefix="napari-mfish-demo-"))
    folder = out.expanduser().absolute()
    if folder.exists() and not (folder / _MARK).exists() and (folder.is_file() or any(folder.iterdir())):
        raise InputError(f"{out} holds something other than an earlier demo; give a new or empty folder.")
    folder.mkdir(parents=True, exist_ok=True)
    (folder / _MARK).touch()
    return folder


def _obstacle_to_a_window() -> str:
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
    return "" if probe.returncode == 0 else probe.stdout.strip() or "Qt failed while it opened the display."
