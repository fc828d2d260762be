import pytest

from napari_mfish._backends.cuda.source import KERNELS, kernel_source


@pytest.mark.parametrize("architecture", ["sm_70", "sm_80", "sm_90"])
def test_every_kernel_compiles_without_a_warning(nvrtc, architecture):
    if architecture == "sm_70" and nvrtc.getVersion() >= (13, 0):
        pytest.skip("CUDA 13 has dropped sm_70.")
    program = nvrtc.createProgram(kernel_source(), "kernels.cu", [], [])
    options = [f"-arch={architecture}", "--std=c++17", "-ftz=true"]  # as CuPy does
    try:
        nvrtc.compileProgram(program, options)
        machine_code = nvrtc.getCUBIN(program)
    finally:
        log = nvrtc.getProgramLog(program)
        nvrtc.destroyProgram(program)
        assert "error" not in log and ".cu(" not in log, log  # a warning names its line
    assert [name for name in KERNELS if f".text.{name}\0".encode() not in machine_code] == []
