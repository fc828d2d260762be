"""The checks that the other tests rely on do catch the faults that they are for."""

import numpy as np
import pytest

from .host_kernels import KernelFault
from .signatures import misuses
from .stand_in import Mixing, StandIn

FAULTS = {
    "values[0] += 1": "touches what another thread wrote",
    "values[own] = values[max(own - 1, 0)]": "writes what another thread read",
    "values[own + 1] = 0": "reaches outside its arrays",
    "values[own] = unset[own]": "reads a value that was never set",
}


@pytest.fixture(scope="module")
def faulty(build):
    template = "KERNEL fault{}(float* values, float* unset) {{ int own = threadIdx.x; {}; }}\n"
    kernels = "".join(template.format(*numbered) for numbered in enumerate(FAULTS))
    return StandIn(build(f'#define KERNEL extern "C" __global__ void\n{kernels}'), watched=True)


def launch(cupy, number, *arguments):
    cupy.RawModule(code=cupy.kernels.source).get_function(f"fault{number}")((1,), (4,), arguments)


@pytest.mark.parametrize(("number", "fault"), list(enumerate(FAULTS.values())))
def test_a_faulty_kernel_is_caught(faulty, number, fault):
    with pytest.raises(KernelFault, match=fault):
        launch(faulty, number, faulty.zeros(4, np.float32), faulty.empty(4, np.float32))


def test_a_launch_with_the_wrong_arguments_is_caught(faulty):
    values = faulty.zeros(4, np.float32)
    for others in (), (faulty.zeros(4, np.int32),), (1.0,):
        with pytest.raises(KernelFault, match="takes"):
            launch(faulty, 0, values, *others)
    with pytest.raises(Mixing):
        launch(faulty, 0, values, np.zeros(4, np.float32))


@pytest.mark.parametrize(
    "mixing",
    [
        "device + host",
        "host * device",
        "host[device]",
        "device[host]",
        "device[[0, 1]]",
        "host.__setitem__(slice(None), device)",
        "device.__setitem__(slice(None), host)",
        "np.clip(device, 0, 1)",
        "np.minimum(device, 0)",
        "np.asarray(device)",
        "np.array([device.sum()])",
        "cupy.sqrt(host)",
        "cupy.concatenate([device, host])",
        "cupy.exp(device, out=host)",
    ],
)
def test_host_and_device_arrays_do_not_mix(mixing):
    cupy, host = StandIn(None), np.arange(3)
    with pytest.raises((Mixing, TypeError)) as refusal:
        eval(mixing, {"np": np, "cupy": cupy, "host": host, "device": cupy.asarray(host)})
    assert refusal.type is Mixing or "does not support ufuncs" in str(refusal.value)


def test_what_only_numpy_has_is_caught(cupy):
    stand_in = StandIn(None)
    values = stand_in.ones(3)
    stand_in.nanquantile(values, 0.5)
    stand_in.sqrt(values, subok=True)
    values.max(initial=0)
    values.sum(axis=0)
    assert [fault.split(":")[0] for fault in misuses(cupy, stand_in.uses)] == ["nanquantile", "ndarray.max", "sqrt"]
