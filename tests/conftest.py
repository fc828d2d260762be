import hashlib
import os
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
import tifffile
from hypothesis import settings

import napari_mfish
from napari_mfish._backends.cpu.backend import CpuBackend
from napari_mfish._cli.main import main
from napari_mfish._cli.process import set_up_process
from napari_mfish._core.codebook import Codebook
from napari_mfish._core.results import Calls, Mixture, Model
from napari_mfish._core.settings import Settings
from napari_mfish._design.codes.construction import constant_weight_code
from napari_mfish._io.tables.codebooks import write_codebook
from napari_mfish._pipeline.run import save_calls
from napari_mfish._results import report
from napari_mfish._simulation.point_spread import PointSpread
from napari_mfish._simulation.sample import write_simulation
from napari_mfish._simulation.scene import Optics, Scene, simulate

from .memory import remembered

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=50, database=None)
settings.register_profile("thorough", settings.get_profile("seeded"), max_examples=2000)
settings.load_profile("seeded")

# The order in which files are dealt out to pytest's workers. The rest are short, so no worker idles long at the end.
DEALT_FIRST = (
    "tests/pipeline/test_processes.py",
    # These two decode nothing, so the other worker does not compile the kernels that the first is about to cache.
    "tests/backends/test_compilation.py",
    "tests/imaging/test_registration.py",
    "tests/decoding/",
    "tests/backends/",
    "tests/gui/",
    "tests/pipeline/",
    "tests/design/",
)


def pytest_configure():
    set_up_process()  # as the command does; the workers inherit the setting that keeps BLAS from spinning


def pytest_collection_modifyitems(config, items):
    def turn(item):
        return next((turn for turn, path in enumerate(DEALT_FIRST) if item.nodeid.startswith(path)), len(DEALT_FIRST))

    if hasattr(config, "workerinput"):
        items.sort(key=turn)


@pytest.fixture(scope="session", autouse=True)
def charts_drawn_once():
    """The report's charts are a third of a small run. tests/charts checks that each is drawn alike every time."""
    with pytest.MonkeyPatch.context() as patch:
        for name in "svg_chart", "svg_thumbnails":
            patch.setattr(report, name, remembered(getattr(report, name)))
        yield


@pytest.fixture(scope="session")
def shared():
    """The folder of public data and benchmark scenes, which lies beside the checkout."""
    folder = Path(__file__).resolve().parents[2] / "shared"
    if not (folder / "data").is_dir():
        give_up = pytest.fail if os.environ.get("CI") == "true" else pytest.skip
        give_up(f"The public data is not in {folder}.")
    return folder


GRID = Scene(shape=(72, 104), grid=(2, 3), overlap=24, cell_radius=22, density=0.012)


@pytest.fixture(scope="session")
def grid():
    """Two rows of three fields that are wider than high, and overlap."""
    return simulate(GRID, seed=3)


@pytest.fixture(scope="session")
def grid_files(grid, tmp_path_factory):
    folder = tmp_path_factory.mktemp("grid")
    write_simulation(grid, folder)
    return folder


@pytest.fixture(scope="session")
def pair_files(tmp_path_factory):
    """Two fields like the grid's, for a test that needs a run of its own."""
    folder = tmp_path_factory.mktemp("pair")
    write_simulation(simulate(replace(GRID, grid=(1, 2)), seed=3), folder)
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

    def save(simulation, out, *, codebook=None, experiment=None, fovs=None, jitter=0.0, settings=None, findings=()):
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
            found = findings.get(fov, ()) if isinstance(findings, dict) else findings
            calls.append(Calls(fov, zyx, candidates, probabilities, intensities, simulation.shifts(fov), found))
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


ODD_NAMES = ("=1+1", "NA", "a$b^$ <b>c</b>", "x, y", "sent")


@pytest.fixture
def small(tmp_path):
    """The files of a panel of 27 genes and 3 blanks on 10 bits."""
    genes = [*ODD_NAMES, *(f"Gene{number}" for number in range(22))]
    codebook = Codebook(
        (*genes, "Blank-1", "Blank-2", "Blank-3"),
        constant_weight_code(10, 4, 4),
        tuple(f"RS{bit}" for bit in range(10)),
        (*(f"ENST{number:05}" for number in range(27)), "", "", ""),
    )
    files = SimpleNamespace(book=codebook, codebook=tmp_path / "codebook.csv", prior=tmp_path / "fpkm.csv")
    write_codebook(codebook, files.codebook)
    abundances = np.random.default_rng(0).lognormal(2, 1.5, 27)
    rows = (f'"{gene}",{id_},{value:.4f}\n' for gene, id_, value in zip(genes, codebook.ids, abundances, strict=False))
    files.prior.write_text("gene,id,fpkm\n" + "".join(rows))
    files.flags = ["--codebook", files.codebook, "--prior", files.prior, "--false-alarm", 0.046, "--fallout", 0.102]
    return files


@pytest.fixture
def command(capsys):
    def run(*words, status=0):
        """What the command printed: its output, or its error if it is expected to fail."""
        found = main([str(word) for word in words])
        out, err = capsys.readouterr()
        assert found == status, err
        return err if status else out

    return run


@pytest.fixture(scope="session")
def run_folder(tmp_path_factory):
    """The result of decoding a small simulated field."""
    folder = tmp_path_factory.mktemp("run")
    write_simulation(simulate(Scene(shape=(112, 144), density=0.012), seed=1), folder / "images")
    return napari_mfish.decode(folder / "images", folder / "images" / "codebook.csv", out=folder / "result").folder


@pytest.fixture(scope="session")
def bead():
    """Makes the counts of one bead as (z, y, x), off the centre in every direction. Lengths are in micrometres."""

    def make(optics=None, colour=0, *, planes=31, z_step=0.1, pixel=0.108, shape=(40, 48), yx=(17.3, 26.6), noisy=True):
        optics = optics or Optics()
        spread = PointSpread(optics, optics.wavelengths[colour], pixel, 0.0)
        heights = (planes // 2 + 0.3 * (planes > 1) - np.arange(planes)) * z_step
        light = np.array([spread.draw(shape, np.array([yx]), np.array([z]), np.array([5000.0])) for z in heights])
        return (100 + np.random.default_rng(colour).poisson(10 + light.clip(0))).astype(np.uint16) if noisy else light

    return make


@pytest.fixture(scope="session")
def save_beads():
    """Writes a stack for each channel as ImageJ does, with the pixel size and the z step."""

    def save(path, *channels, z_step=0.1, pixel=0.108):
        metadata = {"axes": "ZCYX", "unit": "um", "spacing": z_step}
        tifffile.imwrite(path, np.stack(channels, axis=1), imagej=True, resolution=(1 / pixel,) * 2, metadata=metadata)
        return path

    return save


@pytest.fixture(scope="session")
def cpu():
    return CpuBackend("")
