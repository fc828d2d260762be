"""A data organization's file-name patterns, matched within a time limit."""

import math
import re
import time
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import regex

from napari_mfish._core.errors import InputError
from napari_mfish._io.limits import MAX_PATTERN_LENGTH, check_limit
from napari_mfish._io.messages import quoted

# Processor time for one folder. A sound pattern needs microseconds for a name, and a runaway one needs years.
_SECONDS = 2.0
_SECONDS_PER_NAME = 0.001
_MOST_REPEATS = 100_000  # counted repeats are unrolled when a pattern is compiled, before any time limit applies
_RECURSIVE_OR_VERBOSE = r"\(\?([-+]?\d|R|&|P[>&]|[a-zA-Z01]*x)"  # either could hide repeats from that count


class NameMatch(NamedTuple):
    path: Path
    image_type: str | None  # None where the pattern has no such group
    round: int | None
    fov: int
    whole: bool  # whether nothing but the suffix is left over


def match_names(pattern: str, paths: Sequence[Path], table: Path) -> list[NameMatch]:
    """The `paths` whose names start with `pattern`, which stands in `table` with Python's or MATLAB's groups."""
    compiled = _compile(pattern, table)
    seconds_left = _SECONDS + _SECONDS_PER_NAME * len(paths)
    matches = []
    for path in paths:
        if seconds_left <= 0:
            raise _too_slow(pattern, table)
        started = time.thread_time()
        try:
            match = compiled.match(path.name, timeout=_SECONDS)
        except (TimeoutError, MemoryError) as error:
            raise _too_slow(pattern, table) from error
        seconds_left -= time.thread_time() - started
        if match:
            groups = match.groupdict()
            round_ = _integer(groups, "imagingRound", path, table)
            fov = _integer(groups, "fov", path, table)
            whole = match.end() >= len(path.stem.removesuffix(".ome"))
            matches.append(NameMatch(path, groups.get("imageType"), round_, fov or 0, whole))
    return matches


def _compile(pattern: str, table: Path) -> "regex.Pattern[str]":
    check_limit(f"A pattern in {table}", len(pattern), MAX_PATTERN_LENGTH, "characters")
    counts = re.findall(r"\{(\d+)", re.sub(r"\s", "", pattern))
    repeats = math.prod(max(1, int(count)) for count in counts)
    if repeats > _MOST_REPEATS or re.search(_RECURSIVE_OR_VERBOSE, pattern):
        raise _too_slow(pattern, table)
    try:
        return regex.compile(pattern)
    except (regex.error, ValueError, RecursionError) as error:
        raise InputError(
            f"In {table}, the pattern {pattern} is no regular expression ({error}); correct it."
        ) from error


def _too_slow(pattern: str, table: Path) -> InputError:
    return InputError(f"In {table}, the pattern {pattern} takes too long to match; write it without nested repeats.")


def _integer(groups: dict[str, str | None], name: str, path: Path, table: Path) -> int | None:
    if not (text := groups.get(name)):
        return None
    if not text.isdecimal():
        raise InputError(
            f"In {table}, a pattern takes {quoted(text)} for the {name} of {path.name}; it must be a number."
        )
    return int(text)
