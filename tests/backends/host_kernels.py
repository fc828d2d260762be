"""CUDA source, built with g++ and launched on NumPy arrays."""

import ctypes
import re
import subprocess
from pathlib import Path

import numpy as np

UNSET = 0x7FC5A5A5  # fills new memory: a NaN that no arithmetic gives, and as an index far out of range
_HERE = Path(__file__).parent
_MOST_THREADS = 1024  # in a block, on every device
_HOOKS = ("-fsanitize=thread", "--param=tsan-instrument-func-entry-exit=0")


class KernelFault(BaseException):
    """Not an Exception, so that no fallback to the CPU can hide it."""


class HostKernels:
    def __init__(self, source, folder):
        self.source = source
        optics = "".join(re.findall(r"^#define OPTICS_PARAMETERS (.*)", source, re.MULTILINE))
        self.parameters = {
            name: [parameter.split()[-2:] for parameter in parameters.replace("OPTICS_PARAMETERS", optics).split(",")]
            for name, parameters in re.findall(r"^KERNEL (\w+)\(([^)]*)\)", source, re.MULTILINE)
        }
        (folder / "kernels.cpp").write_text(f'#include "host_builtins.h"\n{source}')
        (folder / "launch.cpp").write_text(
            '#include "host_launcher.cpp"\n' + "".join(map(self._entry, self.parameters))
        )
        _compile(folder, "-c", "launch.cpp")
        self._watched = _library(folder, "watched.so", *_HOOKS)
        self._unwatched = _library(folder, "unwatched.so")  # hooks with nothing to check would take most of its time

    def _entry(self, name):
        declared = ", ".join(" ".join(parameter) for parameter in self.parameters[name])
        passed = ", ".join(parameter for _, parameter in self.parameters[name])
        return f"""
            extern "C" void {name}({declared});
            extern "C" const char* launch_{name}(unsigned _blocks, unsigned _threads, {declared}) {{
                return launch(_blocks, _threads, [&] {{ {name}({passed}); }});
            }}"""

    def launch(self, name, blocks, threads, arguments, *, watched):
        """A device would take arguments of any number and type without a word, so they are checked here."""
        expected, given = [kind for kind, _ in self.parameters[name]], [_c_type(value) for value in arguments]
        if given != expected:
            raise KernelFault(f"{name} takes {expected}, not {given}")
        if blocks < 1 or not 1 <= threads <= _MOST_THREADS:
            raise KernelFault(f"{name} cannot run as {blocks} blocks of {threads} threads")
        library = self._watched if watched else self._unwatched
        values = []
        for value in arguments:
            is_array = isinstance(value, np.ndarray)
            values.append(ctypes.c_void_p(value.ctypes.data) if is_array else np.ctypeslib.as_ctypes(np.array(value)))
            if is_array and watched:
                library.watch(values[-1], ctypes.c_long(value.size))
        entry = library[f"launch_{name}"]
        entry.restype = ctypes.c_char_p
        if fault := entry(blocks, threads, *values):
            raise KernelFault(f"{name} {fault.decode()}")


def _compile(folder, *options):
    compiler = ["g++", "-std=c++17", "-O2", "-fno-math-errno", "-fPIC", f"-I{_HERE}", f"-DUNSET={UNSET}u"]
    subprocess.run([*compiler, *options], cwd=folder, check=True)


def _library(folder, name, *options):
    _compile(folder, *options, "-c", "kernels.cpp")
    _compile(folder, "-shared", "-Wl,-Bsymbolic", "-o", name, "launch.o", "kernels.o")
    return ctypes.PyDLL(folder / name)  # the GIL guards the launcher's globals


def _c_type(value):
    """CuPy passes a Python number as 64 bits."""
    dtype = np.asarray(value).dtype.name
    return {"float32": "float", "int32": "int"}.get(dtype, dtype) + ("*" if isinstance(value, np.ndarray) else "")
