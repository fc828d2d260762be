"""Settings of the whole process, which a command may make and a library may not."""

import atexit
import ctypes
import gc
import io
import os
import sys

_TOP_PAD, _MMAP_THRESHOLD = -2, -3  # options of glibc's mallopt


def set_up_process() -> None:
    """To be called before NumPy is imported."""
    # Imports make many objects and little garbage, and searching them costs a second.
    gc.set_threshold(200_000)
    atexit.register(gc.freeze)
    # OpenBLAS keeps the other cores spinning after it loads and after each product; this cuts that to 2^18 cycles.
    os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", "18")
    # Otherwise each tile's memory goes back to the system, which clears it again for the next.
    if sys.platform == "linux" and (mallopt := getattr(ctypes.CDLL(None), "mallopt", None)):
        mallopt(_MMAP_THRESHOLD, 32 * 2**20)
        mallopt(_TOP_PAD, 64 * 2**20)
    if isinstance(sys.stdout, io.TextIOWrapper):  # a name that the terminal cannot show must not fail the run
        sys.stdout.reconfigure(errors="backslashreplace")
