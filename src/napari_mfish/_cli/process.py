"""Settings of the whole process, which a command may make and a library may not."""

import atexit
import ctypes
import gc
import io
import os
import sys

_OBJECTS_BETWEEN_COLLECTIONS = 200_000  # imports make many objects and little garbage, and searching costs a second
_BLAS_SPIN_EXPONENT = "18"  # OpenBLAS keeps the other cores spinning for 2 to this power cycles after each product

# The numbers of two options of glibc's mallopt, and our values for them.
_M_TOP_PAD = -2
_M_MMAP_THRESHOLD = -3
_SPARE_HEAP_BYTES = 64 * 2**20  # the arrays of a few tiles
_LARGEST_HEAP_BLOCK_BYTES = 32 * 2**20  # the most that glibc allows


def set_up_process() -> None:
    """To be called before NumPy is imported."""
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    atexit.register(gc.freeze)
    os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", _BLAS_SPIN_EXPONENT)
    # Otherwise each tile's memory goes back to the system, which clears it again for the next.
    if sys.platform == "linux" and (mallopt := getattr(ctypes.CDLL(None), "mallopt", None)):
        mallopt(_M_MMAP_THRESHOLD, _LARGEST_HEAP_BLOCK_BYTES)
        mallopt(_M_TOP_PAD, _SPARE_HEAP_BYTES)
    if isinstance(sys.stdout, io.TextIOWrapper):  # a name that the terminal cannot show must not fail the run
        sys.stdout.reconfigure(errors="backslashreplace")
