import ctypes
import os
import shutil
import sys
from importlib.machinery import ModuleSpec
from types import SimpleNamespace

import pytest

from napari_mfish._backends import selection
from napari_mfish._backends.cuda import device as cuda_device
from napari_mfish._backends.cuda.backend import CudaBackend
from napari_mfish._backends.cuda.source import kernel_source
from napari_mfish._core.progress import silent

from .host_kernels import HostKernels
from .stand_in import StandIn


def lacking(what):
    report = pytest.fail if os.environ.get("CI") == "true" and sys.platform == "linux" else pytest.skip
    report(f"This check of the CUDA code needs {what}.")


@pytest.fixture(scope="session")
def cupy():
    """The installed CuPy, which imports without a device."""
    try:
        import cupy
    except ImportError:
        lacking("CuPy")
    return cupy


@pytest.fixture(scope="session")
def nvrtc(cupy):
    try:
        cupy.cuda.nvrtc.getVersion()
    except (RuntimeError, OSError):
        lacking("NVRTC")
    return cupy.cuda.nvrtc


@pytest.fixture(scope="session")
def build(tmp_path_factory):
    if sys.platform != "linux" or not shutil.which("g++"):
        lacking("g++ on Linux")
    return lambda source: HostKernels(source, tmp_path_factory.mktemp("kernels"))


@pytest.fixture(scope="session")
def host_kernels(build):
    return build(kernel_source())


@pytest.fixture
def untried(monkeypatch):
    """The process has not looked for a GPU yet, and forgets what this test finds."""
    monkeypatch.setattr(selection, "_gpu", selection._Gpu())


@pytest.fixture
def driver(monkeypatch):
    """Stands in for NVIDIA's. `status` is what starting it gives, or None if it is not installed."""
    driver = SimpleNamespace(status=0, cuInit=lambda flags: driver.status)

    def load(name):
        return ctypes.CDLL(f"absent-{name}") if driver.status is None else driver

    monkeypatch.setattr(cuda_device, "ctypes", SimpleNamespace(CDLL=load))
    return driver


@pytest.fixture
def stand_in(host_kernels, driver, untried, monkeypatch):
    """A machine with a working GPU, as far as the package can tell."""
    cupy = StandIn(host_kernels)
    finder = SimpleNamespace(find_spec=lambda name: ModuleSpec(name, None))
    # Not in sys.modules, where other libraries would take it for CuPy.
    monkeypatch.setattr(cuda_device, "importlib", SimpleNamespace(util=finder, import_module={"cupy": cupy}.get))
    return cupy


@pytest.fixture(scope="session")
def real_cupy():
    """Skips only where there is no device. One that is there and fails must fail the tests."""
    try:
        cuda_device._start_driver()
    except cuda_device.GpuFailure as failure:
        pytest.skip(f"This needs a GPU, and {failure}.")
    return pytest.importorskip("cupy")


@pytest.fixture(params=["stand_in", pytest.param("real_cupy", marks=pytest.mark.gpu)])
def any_cupy(request, untried):
    return request.getfixturevalue(request.param)


@pytest.fixture(params=["cpu", "stand_in", pytest.param("real_cupy", marks=pytest.mark.gpu)])
def kernels(request):
    """Each back end that translates the model."""
    found = request.getfixturevalue(request.param)
    return found if request.param == "cpu" else _prepared(found)


@pytest.fixture
def gpu(any_cupy):
    return _prepared(any_cupy)


def _prepared(cupy):
    """On the stand-in, every load and store of its kernels is checked."""
    if isinstance(cupy, StandIn):
        cupy.watched = True
    backend = CudaBackend(cupy)
    backend.prepare(silent)
    return backend
