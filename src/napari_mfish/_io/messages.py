"""Pieces that the readers' messages share."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from napari_mfish._core.errors import InputError

_MOST_LISTED = 6  # items that a sentence holds and stays readable
_LONGEST_QUOTATION = 80  # characters of a user's text
_LONGEST_CAUSE = 200  # characters of a library's message, which may quote a whole header


def listed(items: Iterable[object], most: int = _MOST_LISTED) -> str:
    """Such as "a, b and c", or after the first `most` items, "a, b and 7 more"."""
    words = [str(item) for item in items]
    if len(words) > most:
        return f"{', '.join(words[:most])} and {len(words) - most} more"
    if len(words) > 1:
        return f"{', '.join(words[:-1])} and {words[-1]}"
    return "".join(words) or "none"


def sized(shape: tuple[int, ...]) -> str:
    """Width x height, of a shape that ends in y and x."""
    return f"{shape[-1]} x {shape[-2]}"


def quoted(text: object) -> str:
    """A user's text on one line, cut short where it is long."""
    words = str(text)
    if len(words) > _LONGEST_QUOTATION:
        words = words[: _LONGEST_QUOTATION - len("...")] + "..."
    return repr(words)


@contextmanager
def reading(path: Path | str, kind: str) -> Iterator[None]:
    """Turns whatever a damaged file makes a library raise into one sentence. `kind` is such as "a codebook"."""
    try:
        yield
    except InputError:
        raise
    except FileNotFoundError as error:
        raise InputError(f"{path} does not exist; check the path.") from error
    except IsADirectoryError as error:
        raise InputError(f"{path} is a folder; give {kind}.") from error
    except PermissionError as error:
        raise InputError(f"{path} may not be read; check its permissions, and that no program holds it.") from error
    except Exception as error:
        one_line = " ".join(str(error).split())
        cause = one_line[:_LONGEST_CAUSE].rstrip(".") or type(error).__name__
        raise InputError(f"{path} cannot be read as {kind} ({cause}); it may be damaged or truncated.") from error
