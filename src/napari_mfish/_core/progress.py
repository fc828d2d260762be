"""Progress and cancellation of long work, through one plain callback."""

from collections.abc import Callable

# Called with the share done and what is being done. It cancels the work by raising Cancelled.
Progress = Callable[[float, str], None]


class Cancelled(Exception):
    """Raised by a progress callback to stop the work that called it."""


def silent(done: float, activity: str) -> None:
    """The callback of work that nobody watches."""


def part(progress: Progress, start: float, stop: float) -> Progress:
    """The callback for a step that takes the whole, which `progress` watches, from the share `start` to `stop`."""
    return lambda done, activity: progress(start + done * (stop - start), activity)
