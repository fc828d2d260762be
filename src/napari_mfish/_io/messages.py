"""Pieces that the readers' messages share."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from napari_mfish._core.errors import InputError


def listed(items: Iterable[object], most: int = 6) -> str:
    """The first few items, for a sentence."""
    words = [str(item) for item in items]
    if len(words) > most:
        return f"{', '.join(words[:most])} and {len(words) - most} more"
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]])) or "none"


def sized(shape: tuple[int, ...]) -> str:
    """Width x height, of a shape that ends in y and x."""
    return f"{shape[-1]} x {shape[-2]}"


def quoted(text: object) -> str:
    """A user's text on one line, cut short where it is long."""
    words = str(text)
    return repr(words if len(words) <= 80 else words[:77] + "...")


@contextmanager
def reading(path: Path | str, kind: str) -> Iterator[None]:
    """Turns whatever a damaged file makes a library raise into one sentence."""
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
        cause = " ".join(str(error).split())[:200].rstrip(".") or type(error).__name__
        raise InputError(f"{path} cannot be read as {kind} ({cause}); it may be damaged or truncated.") from error
