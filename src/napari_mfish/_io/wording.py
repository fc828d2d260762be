"""Numbers as they read in a sentence."""

from collections.abc import Iterable
from itertools import groupby

_MOST_RANGES = 12


def duration(seconds: float) -> str:
    if seconds < 90:
        return f"{max(round(seconds), 1)} s"
    hours, minutes = divmod(round(seconds / 60), 60)
    return f"{hours} h {minutes} min" if hours else f"{minutes} min"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def named_fields(fovs: Iterable[int]) -> str:
    """'Field 3', or 'Fields 0-4, 7'."""
    ordered = sorted(fovs)
    runs = [[fov for _, fov in run] for _, run in groupby(enumerate(ordered), lambda pair: pair[1] - pair[0])]
    text = ", ".join(f"{run[0]}-{run[-1]}" if len(run) > 1 else str(run[0]) for run in runs[:_MOST_RANGES])
    more = sum(map(len, runs[_MOST_RANGES:]))
    return f"Field{'s' if len(ordered) > 1 else ''} {text}" + (f" and {more} more" if more else "")
