from itertools import combinations, islice

import numpy as np
import pytest

from napari_mfish._core.codebook import Codebook
from napari_mfish._core.settings import InputSettings
from napari_mfish._io.layouts.experiments import open_experiment


@pytest.fixture
def save(tmp_path):
    """Writes text or bytes to a file, and gives its path."""

    def write(content, name="table.csv"):
        path = tmp_path / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return write


@pytest.fixture(scope="session")
def book():
    """Makes a codebook with this many bits, or with these."""

    def make(bits):
        names = [f"RS{bit}" for bit in range(bits)] if isinstance(bits, int) else bits
        pairs = list(islice(combinations(range(len(names)), 2), 40))
        words = np.array([[bit in pair for bit in range(len(names))] for pair in pairs])
        return Codebook(tuple(f"G{row}" for row in range(len(pairs))), words, tuple(names), ("",) * len(pairs))

    return make


@pytest.fixture(scope="session")
def numbered():
    """Makes 6 x 8 planes along these axes, each filled with its own number."""

    def make(*sizes, first=0):
        numbers = first + np.arange(np.prod(sizes, dtype=int), dtype=np.uint16).reshape(*sizes, 1, 1)
        return numbers * np.ones((6, 8), np.uint16)

    return make


@pytest.fixture(scope="session")
def opened(book):
    """Opens an input for a codebook of these bits, with these input settings."""
    return lambda path, bits, **options: open_experiment(path, book(bits), InputSettings(**options))[0]


@pytest.fixture(scope="session")
def corners():
    """The first pixel of every plane of these volumes, as one list."""
    return lambda volumes: [value for volume in volumes for value in volume[:, 0, 0].tolist()]
