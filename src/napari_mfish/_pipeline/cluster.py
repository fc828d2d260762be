"""Decodes fields on Dask workers. They only compute: the process that holds the folder's lock writes every file."""

import logging
import pickle
import queue
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import ExitStack, contextmanager
from typing import Any

from napari_mfish._core.errors import InputError
from napari_mfish._io.extras import require
from napari_mfish._pipeline.field_job import FieldJob, Outcome

_CONNECT_SECONDS = 10  # after which a scheduler, or a worker with a result, is taken as lost
_POLL_SECONDS = 0.2  # short enough for a cancellation to feel prompt


@contextmanager
def dask_client(workers: int | None, scheduler: str | None) -> Iterator[Any]:
    """A client of the scheduler, or of new workers that only this machine can reach; None where neither is asked."""
    if workers is None and scheduler is None:
        yield None
        return
    if workers is not None and (scheduler is not None or workers < 1):
        raise InputError("Give either a number of workers from 1 up, or a scheduler's address.")
    distributed = require("distributed", "Decoding on workers", extra="all")
    with ExitStack() as stack:
        address = scheduler or stack.enter_context(
            distributed.LocalCluster(
                n_workers=workers,
                threads_per_worker=1,  # a field's stages have threads of their own
                host="127.0.0.1",
                dashboard_address="127.0.0.1:0",  # None would leave the health pages on the fixed port 8787
                scheduler_kwargs={"dashboard": False},
                memory_limit=0,
                silence_logs=logging.CRITICAL,
            )
        )
        try:
            client = distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError) as error:
            raise InputError(
                f"No Dask scheduler answers at {scheduler}; start one with `dask scheduler`, or check the address."
            ) from error
        yield stack.enter_context(client)


def decode_on(
    client: Any, job: FieldJob, fovs: Sequence[int], waiting: Callable[[], None]
) -> Iterator[tuple[int, Outcome]]:
    """Each field's number and outcome, as it is finished. `waiting` is called often in between, and may cancel."""
    from distributed import KilledWorker

    # The job is sent once. As a task's result, unlike scattered data, it outlives the workers that hold it.
    shared = client.submit(pickle.loads, pickle.dumps(job), pure=False)
    finished: queue.SimpleQueue[Any] = queue.SimpleQueue()
    # The priority has the fields begun in their order.
    pending = {client.submit(FieldJob.decode, shared, fov, pure=False, priority=-fov): fov for fov in fovs}
    for future in pending:
        future.add_done_callback(finished.put)
    while pending:
        waiting()
        try:
            future = finished.get(timeout=_POLL_SECONDS)
            outcome = future.result(timeout=_CONNECT_SECONDS)
        except queue.Empty:
            continue
        except TimeoutError:  # its worker was lost before handing it over, and the field is being redone
            future.add_done_callback(finished.put)
            continue
        except KilledWorker:
            outcome = "Every worker that tried it died, perhaps for want of memory."
        except CancelledError as error:
            raise InputError("The Dask scheduler was lost; run the same command again to resume.") from error
        except Exception as error:
            raise InputError(
                f"The Dask workers cannot run the job ({error!r}); install the same napari-mfish on each."
            ) from error
        yield pending.pop(future), outcome
        future.release()
