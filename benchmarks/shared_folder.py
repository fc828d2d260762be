"""The maintainers' folder of public data and independent simulators, which a clone does not include."""

import argparse
import importlib
import sys
from pathlib import Path
from types import ModuleType

BESIDE_THE_CLONE = Path(__file__).resolve().parents[2] / "shared"


def add_option(parser: argparse.ArgumentParser) -> None:
    about = "the maintainers' folder, which holds bench/ and data/ (default: ../shared, where it is present)"
    parser.add_argument("--shared", type=Path, default=BESIDE_THE_CLONE, metavar="DIR", help=about)


def is_present(folder: Path) -> bool:
    return (folder / "bench").is_dir() and (folder / "data").is_dir()


def load_module(folder: Path, name: str) -> ModuleType:
    """Imports one of the scripts in the folder's bench/."""
    sys.dont_write_bytecode = True  # leaves the folder as it is
    scripts = str(folder / "bench")
    if scripts not in sys.path:
        sys.path.append(scripts)  # they import each other
    return importlib.import_module(name)
