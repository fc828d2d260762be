"""What the commands show while they work."""

import shutil
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager

from napari_mfish._core.progress import Progress

_BAR_WIDTH = 24  # characters
_SECONDS_BETWEEN_DRAWS = 0.1
_SECONDS_BETWEEN_LOG_LINES = 30


@contextmanager
def progress_bar() -> Iterator[Progress]:
    """A bar on a terminal's standard error, which leaves no trace; in a log, a line now and then."""
    live = sys.stderr.isatty()
    pause = _SECONDS_BETWEEN_DRAWS if live else _SECONDS_BETWEEN_LOG_LINES
    last = time.monotonic()

    def draw(text: str) -> None:
        width = shutil.get_terminal_size().columns - 1
        print(f"\r{text[:width]:<{width}}\r", end="", file=sys.stderr, flush=True)

    def show(done: float, activity: str) -> None:
        nonlocal last
        if time.monotonic() - last < pause:
            return
        last = time.monotonic()
        if live:
            bar = "#" * round(done * _BAR_WIDTH)
            draw(f"[{bar.ljust(_BAR_WIDTH, '.')}] {done:4.0%} {activity}")
        else:
            print(f"{done:4.0%} {activity}", file=sys.stderr, flush=True)

    try:
        yield show
    finally:
        if live:
            draw("")
