"""Files that are either written whole or left as they were."""

import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from napari_mfish._core.errors import InputError

TEMPORARY_GLOB = ".*.partial*"  # what a killed process may leave behind

_STEM_CHARACTERS = 50  # of the target's name that the temporary one keeps, lest it outgrow the file system's limit
_RANDOM_BYTES = 6  # keep apart the processes that write one target


@contextmanager
def atomic_path(path: Path | str) -> Iterator[Path]:
    """Yields a hidden path with the same suffix to write to, and renames it to `path` once that has succeeded."""
    target = Path(os.path.realpath(path))
    token = os.urandom(_RANDOM_BYTES).hex()
    temporary = target.parent / f".{target.stem[:_STEM_CHARACTERS]}.{token}.partial{target.suffix}"
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        yield temporary
        if temporary.is_file():
            with temporary.open("rb+") as written:
                os.fsync(written.fileno())  # some file systems report a full disk only now
        temporary.replace(target)
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno else str(error)
        raise InputError(f"{path} could not be written ({cause}); free some space or choose another place.") from error
    finally:
        shutil.rmtree(temporary, ignore_errors=True)
        with suppress(OSError):
            temporary.unlink()
