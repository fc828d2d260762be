"""Choosing the back end, and each way of falling back to the CPU."""

import json
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from napari_mfish._backends.cuda import device as cuda_device
from napari_mfish._backends.cuda import self_test as cuda_self_test
from napari_mfish._backends.cuda.backend import CudaBackend
from napari_mfish._backends.cuda.source import KERNELS
from napari_mfish._backends.selection import run_on
from napari_mfish._cli.main import main
from napari_mfish._core.errors import InputError
from napari_mfish._core.progress import Cancelled
from napari_mfish._pipeline import stages
from napari_mfish._simulation.sample import write_simulation
from napari_mfish._simulation.scene import Scene, simulate


def chosen(name="auto", **options):
    return run_on(name, lambda backend: backend.description, **options)


def raising(error):
    def fail(*arguments, **options):
        raise error

    return fail


@pytest.fixture(scope="module")
def decode(tmp_path_factory):
    """Runs the command, and gives its exit status and its folder."""
    images = tmp_path_factory.mktemp("images")
    write_simulation(simulate(Scene(shape=(48, 48), cell_radius=20, density=0.015), seed=1), images)

    def run(backend):
        out = tmp_path_factory.mktemp("result")
        words = "decode", images, "--codebook", images / "codebook.csv", "--out", out, "--backend", backend
        return main([str(word) for word in words]), out

    return run


@pytest.fixture(scope="module")
def cpu_calls(decode):
    calls = (decode("cpu")[1] / "transcripts.csv").read_text()
    assert len(calls.splitlines()) > 10
    return calls


def recorded_backend(out):
    (field,) = json.loads((out / "run.json").read_text())["fields"]
    return field["backend"]


@pytest.fixture
def no_cupy(untried, monkeypatch):
    monkeypatch.setitem(sys.modules, "cupy", None)
    return "CuPy is not installed"


@pytest.fixture
def no_driver(stand_in, driver):
    driver.status = None
    return "there is no NVIDIA driver"


@pytest.fixture
def no_device(stand_in, driver):
    driver.status = 100
    return "there is no CUDA device"


@pytest.fixture
def broken_driver(stand_in, driver):
    driver.status = 803
    return "the NVIDIA driver does not start (CUDA error 803)"


@pytest.fixture
def broken_cupy(stand_in):
    cuda_device.importlib.import_module = raising(ImportError("no libcudart"))
    return "CuPy does not load (ImportError: no libcudart)"


@pytest.fixture
def old_driver(stand_in):
    stand_in.cuda.runtime.getDevice = raising(RuntimeError("cudaErrorInsufficientDriver"))
    return "CuPy cannot use the GPU (RuntimeError: cudaErrorInsufficientDriver)"


@pytest.fixture
def no_compiler(stand_in):
    stand_in.RawModule = raising(OSError("libnvrtc.so.12:\n  not found"))
    return "the GPU kernels did not compile (OSError: libnvrtc.so.12: not found)"


@pytest.fixture
def wrong_answers(stand_in):
    stand_in.matmul = lambda stack, matrix: stack
    return "the GPU failed the self-test (it disagrees with the CPU in unmixing)"


@pytest.fixture
def little_memory(stand_in):
    """Enough for the self-test and for reading a tile, but not for fitting it."""
    chosen("cuda")
    stand_in.capacity = 1_000_000
    return "the GPU ran out of memory"


@pytest.fixture
def lost_device(stand_in):
    chosen("cuda")
    stand_in.searchsorted = stand_in.get_default_memory_pool = raising(RuntimeError("cudaErrorLaunchFailure"))
    return "the GPU failed (RuntimeError: cudaErrorLaunchFailure)"


@pytest.fixture(
    params=[
        "no_cupy", "no_driver", "no_device", "broken_driver", "broken_cupy", "old_driver", "no_compiler",
        "wrong_answers", "little_memory", "lost_device",
    ]
)  # fmt: skip
def reason(request):
    return request.getfixturevalue(request.param)


def test_auto_goes_on_with_the_cpu_and_says_why(cpu_calls, reason, decode):
    status, out = decode("auto")
    assert (status, recorded_backend(out)) == (0, f"cpu: {reason}")
    assert (out / "transcripts.csv").read_text() == cpu_calls


def test_cuda_fails_and_says_why(reason, decode, capsys):
    status, out = decode("cuda")
    (line,) = capsys.readouterr().err.splitlines()
    assert status == 2
    assert f"The cuda back end cannot run: {reason}." in line
    assert not (out / "transcripts.csv").exists()


def test_auto_takes_a_gpu_that_works(any_cupy, decode):
    status, out = decode("auto")
    assert status == 0
    assert recorded_backend(out).startswith("cuda: ")


@pytest.mark.parametrize("backend", ["auto", "cuda"])
def test_memory_that_runs_out_after_the_fit(stand_in, decode, monkeypatch, capsys, backend):
    def crowded_out(*arguments, decode_field=stages.decode_field):
        stand_in.capacity = 1_000_000
        return decode_field(*arguments)

    monkeypatch.setattr(stages, "decode_field", crowded_out)
    status, out = decode(backend)
    assert status == (0 if backend == "auto" else 2)
    assert "ran out of memory" in (capsys.readouterr().err if status else recorded_backend(out))


def test_a_gpu_that_was_full_is_emptied_and_tried_again(stand_in):
    def greedy(backend):
        held = backend.upload(np.ones(1000))
        return backend.description, len(backend.xp.concatenate([held, held])), stand_in.used, stand_in.releases

    chosen()
    stand_in.capacity, stand_in.releases = 10_000, 0
    assert run_on("auto", greedy) == ("cpu: the GPU ran out of memory", 2000, 0, 1)
    assert chosen().startswith("cuda: ")


def test_the_installed_cupy_s_errors_for_a_full_gpu_are_known(cupy):
    for error in cupy.cuda.memory.OutOfMemoryError(512, 1024), cupy.cuda.runtime.CUDARuntimeError(2):
        with pytest.raises(cuda_device.GpuFailure, match=cuda_device.OUT_OF_MEMORY), cuda_device.failing_as("other"):
            raise error


def test_a_gpu_that_failed_is_not_tried_again(stand_in):
    run_on("auto", lambda backend: backend.xp is np or 1 / 0)
    assert chosen() == "cpu: the GPU failed (ZeroDivisionError: division by zero)"


@pytest.mark.parametrize(("error", "tries"), [(InputError, 1), (Cancelled, 1), (ValueError, 2)])
def test_the_gpu_is_not_blamed_for_the_work(stand_in, error, tries):
    tried = []
    with pytest.raises(error):
        run_on("auto", lambda backend: tried.append(backend) or raising(error())())
    assert len(tried) == tries
    assert chosen().startswith("cuda: ")


def test_cpu_leaves_the_gpu_alone(stand_in):
    assert (chosen("cpu"), stand_in.uses) == ("cpu: as asked", set())


def test_threads_share_one_self_test(stand_in):
    with ThreadPoolExecutor(4) as pool:
        assert set(pool.map(chosen, ["auto"] * 4)) == {"cuda: Stand-in passed the self-test"}
    assert stand_in.launches.count("table_posteriors") == 1


def test_the_start_of_the_gpu_shows_as_progress_and_can_be_cancelled(stand_in):
    with pytest.raises(Cancelled):
        chosen(progress=raising(Cancelled()))
    activities = []
    assert chosen(progress=lambda done, activity: activities.append(activity)).startswith("cuda: ")
    assert any("Compiling GPU kernels" in activity for activity in activities)


def test_the_self_test_passes_with_room_to_spare(gpu, cpu, monkeypatch):
    monkeypatch.setattr(cuda_self_test, "TOLERANCE", cuda_self_test.TOLERANCE / 4)
    assert cuda_self_test.disagreement(gpu, cpu) == ""


@pytest.mark.parametrize("kernel", KERNELS)
def test_the_self_test_notices_a_kernel_that_is_a_little_wrong(stand_in, monkeypatch, kernel):
    right = getattr(CudaBackend, kernel)

    def spoilt(*arguments):
        result = right(*arguments)
        written = arguments[4 if kernel == "sweep" else 1] if result is None else result
        (written[0] if isinstance(written, tuple) else written)[...] *= 1.01
        return result

    monkeypatch.setattr(CudaBackend, kernel, spoilt)
    assert "disagrees with the CPU" in chosen()
