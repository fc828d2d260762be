"""Where things lie in a result folder, and who may write there."""

import errno
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

import locket

from napari_mfish._core.errors import InputError
from napari_mfish._io.atomic import TEMPORARY_GLOB

_NO_LOCKS_HERE = (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP)


class ResultFolder:
    """The paths in a folder of results, whether or not they exist yet."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.run = path / "run.json"
        self.transcripts = path / "transcripts.csv"
        self.report = path / "report.html"
        self.cell_by_gene = path / "cell_by_gene.csv"
        self.cell_metadata = path / "cell_metadata.csv"
        self.store = path / "decoded"
        self.plan = self.store / "plan.npz"
        self.cells = self.store / "cells.npz"

    def field(self, fov: int) -> Path:
        return self.store / f"fov_{fov:05d}.npz"

    def outputs(self) -> list[Path]:
        """What a run writes last, from the fields."""
        return [self.run, self.transcripts, self.report, self.cell_by_gene, self.cell_metadata]

    def field_files(self) -> list[Path]:
        return sorted(self.store.glob("fov_*.npz"))

    def clear(self) -> None:
        """Removes a run's files and no others, in an order that is safe to interrupt."""
        for path in (*self.outputs(), self.cells, *self.field_files(), self.plan):
            path.unlink(missing_ok=True)

    @contextmanager
    def locked(self) -> Iterator[None]:
        """Keeps other runs out. The system frees the lock when its holder dies, so none is ever stale."""
        with ExitStack() as stack:
            try:
                self.store.mkdir(parents=True, exist_ok=True)
                stack.enter_context(locket.lock_file(str(self.store.resolve() / "lock"), timeout=0))
            except locket.LockError:
                raise InputError(
                    f"Another run is writing to {self.path}; wait for it to end, or choose another folder."
                ) from None
            except OSError as error:
                # Some cluster file systems have no locks. There, the plan's token still keeps runs from mixing.
                if error.errno not in _NO_LOCKS_HERE:
                    raise InputError(
                        f"Results cannot be written to {self.path} ({error.strerror}); choose another folder."
                    ) from error
            self._remove_leftovers()
            yield

    def _remove_leftovers(self) -> None:
        """The half-written files of a run that was killed."""
        own = tuple(f".{path.stem}." for path in self.outputs())  # an export may be under way beside them
        beside = [path for path in self.path.glob(TEMPORARY_GLOB) if path.name.startswith(own)]
        for leftover in (*beside, *self.store.glob(TEMPORARY_GLOB)):
            leftover.unlink()
