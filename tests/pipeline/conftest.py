import hashlib

import numpy as np
import pytest

from napari_mfish._cli.main import main
from napari_mfish._core.results import Calls, Mixture, Model
from napari_mfish._core.settings import Settings
from napari_mfish._pipeline.run import save_calls
from napari_mfish._simulation.sample import write_simulation
from napari_mfish._simulation.scene import Scene, simulate


@pytest.fixture(scope="session")
def grid():
    """Two rows of three fields that are wider than high, and overlap."""
    return simulate(Scene(shape=(72, 104), grid=(2, 3), overlap=24, cell_radius=22, density=0.012), seed=3)


@pytest.fixture(scope="session")
def grid_files(grid, tmp_path_factory):
    folder = tmp_path_factory.mktemp("grid")
    write_simulation(grid, folder)
    return folder


@pytest.fixture(scope="session")
def arguments(grid_files):
    def command(out, *options, images=grid_files):
        return [str(word) for word in ("decode", images, "--codebook", images / "codebook.csv", "--out", out, *options)]

    return command


@pytest.fixture(scope="session")
def clean_run(arguments, tmp_path_factory):
    """The grid, decoded in one go. Tests copy it before they change it."""
    out = tmp_path_factory.mktemp("clean")
    assert main(arguments(out)) == 0
    return out


@pytest.fixture(scope="session")
def contents():
    def read(folder):
        """As digests, since pytest takes minutes to show how two long files differ."""
        files = (path for path in folder.rglob("*") if path.is_file())
        return {str(path.relative_to(folder)): hashlib.sha256(path.read_bytes()).hexdigest() for path in files}

    return read


@pytest.fixture(scope="session")
def save_truth():
    """Saves a simulation's true molecules as its calls, so that what follows decoding is tested on known input."""

    def save(simulation, out, *, codebook=None, experiment=None, fovs=None, jitter=0.0, settings=None, warnings=()):
        rng = np.random.default_rng(0)
        row_of = {name: row for row, name in enumerate(simulation.codebook.names)}
        words, bits = simulation.codebook.words.shape
        posterior_of = rng.uniform(0.2, 1, simulation.truth["molecule"].max() + 1).astype(np.float32)
        calls = []
        for fov in fovs or simulation.experiment.origins:
            truth = simulation.truth[simulation.truth["fov"] == fov]
            zyx = truth[["z", "y", "x"]].to_numpy() + rng.uniform(-jitter, jitter, (len(truth), 3)) * [0, 1, 1]
            candidates, probabilities = np.full((len(truth), 3), -1), np.zeros((len(truth), 3), np.float32)
            candidates[:, 0], probabilities[:, 0] = truth["gene"].map(row_of), posterior_of[truth["molecule"]]
            intensities = np.zeros((len(truth), bits), np.float32)
            calls.append(Calls(fov, zyx, candidates, probabilities, intensities, simulation.shifts(fov), warnings))
        ones = np.ones(bits)
        mixture = Mixture(
            scale=ones, means=np.outer(ones, [0, 3]), sigmas=np.outer(ones, [1, 0.5]),
            weights=np.outer(ones, [0.75, 0.25]), thresholds=2 * ones, false_alarm=0.02 * ones, fallout=np.nan * ones,
            misfit=0 * ones, poor=ones < 0, sample=rng.normal(size=(20, bits)),
        )  # fmt: skip
        model = Model(mixture, np.full(words, 1 / words), {"width": np.array(1.3)}, ())
        experiment, codebook = experiment or simulation.experiment, codebook or simulation.codebook
        return save_calls(experiment, codebook, settings or Settings(), model, calls, out)

    return save


@pytest.fixture(scope="session")
def true_result(grid, save_truth, tmp_path_factory):
    return save_truth(grid, tmp_path_factory.mktemp("true"))


@pytest.fixture(scope="session")
def molecules(grid):
    """Each true molecule once, with its global position."""
    truth = grid.truth.drop_duplicates("molecule").copy()
    origins = np.array([grid.experiment.origins[fov] for fov in truth["fov"]])
    truth[["global_x", "global_y"]] = origins + truth[["x", "y"]].to_numpy() * grid.experiment.microns_per_pixel
    return truth
