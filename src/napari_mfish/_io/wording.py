"""Numbers and options as they read in a sentence."""

import re
from collections.abc import Iterable, Mapping, Sequence

from napari_mfish._core.reading import Alternative

_MOST_RANGES = 12  # of fields, which still fit a line or two
_MOST_NAMES = 4  # of fields, likewise
_LONGEST_IN_SECONDS = 90  # a longer time reads better in minutes


def duration(seconds: float) -> str:
    """Such as '40 s', '12 min' or '2 h 5 min'."""
    if seconds < _LONGEST_IN_SECONDS:
        return f"{max(round(seconds), 1)} s"
    hours, minutes = divmod(round(seconds / 60), 60)
    return f"{hours} h {minutes} min" if hours else f"{minutes} min"


def counted(count: int, noun: str) -> str:
    """Such as '1 field' or '1,200 fields'."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def numbered_field(fov: int, name: str) -> str:
    """'3', or with a name, '3 (B3 Tile-1)'."""
    return f"{fov} ({name})" if name else str(fov)


def named_fields(fovs: Iterable[int], names: Mapping[int, str] | None = None) -> str:
    """'Field 3', or 'Fields 0-4, 7'. A few are given with their `names`."""
    ordered = sorted(fovs)
    noun = "Fields" if len(ordered) > 1 else "Field"
    if names and len(ordered) <= _MOST_NAMES:
        return f"{noun} {', '.join(numbered_field(fov, names[fov]) for fov in ordered)}"
    runs: list[list[int]] = []
    for fov in ordered:
        if runs and fov == runs[-1][-1] + 1:
            runs[-1].append(fov)
        else:
            runs.append([fov])
    ranges = [f"{run[0]}-{run[-1]}" if len(run) > 1 else str(run[0]) for run in runs[:_MOST_RANGES]]
    text = f"{noun} {', '.join(ranges)}"
    left_out = sum(len(run) for run in runs[_MOST_RANGES:])
    return f"{text} and {left_out} more" if left_out else text


def as_flags(options: Mapping[str, str]) -> str:
    """Input settings as they are typed at a shell, in the quotes that every shell takes."""
    quoted = {name: value if re.fullmatch(r"[\w,=./+-]+", value) else f'"{value}"' for name, value in options.items()}
    return " ".join(f"--{name.replace('_', '-')} {value}" for name, value in quoted.items())


def channels_option(labels: Sequence[str], colours: Sequence[str]) -> str:
    """The value of the channels setting for one round's channels, which are in the codebook's order."""
    if len(labels) == len(colours) and all(map(str.isalpha, colours)):
        return ",".join(f"{colour}={label}" for colour, label in zip(colours, labels, strict=True))
    return ",".join(labels)


def offered(alternatives: Iterable[Alternative]) -> str:
    """A line for each, to follow a message."""
    return "".join(f"\n{each.sentence} {as_flags(each.options)}" for each in alternatives)
