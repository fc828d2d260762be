"""Nothing is lost: the command as a real process that is killed, starved of disk, doubled or spread over workers."""

import json
import os
import shutil
import signal
import subprocess
import sys
import time
from contextlib import contextmanager, suppress

import pandas as pd
import psutil
import pytest

from napari_mfish._cli.main import main
from napari_mfish._io.results.folder import ResultFolder

pytestmark = pytest.mark.skipif(os.name != "posix", reason="uses POSIX signals and limits")

MAIN = (
    "import sys; from napari_mfish._cli import main, terminal; "
    "terminal._SECONDS_BETWEEN_LOG_LINES = float('inf'); "  # or a busy machine would add lines of progress
    "sys.exit(main.main())"
)


def signal_at_rename(name, number):
    """Code that signals its own process when a file is written but not yet in place: no timing is left to luck."""
    return (
        "import os, sys; sys.addaudithook(lambda event, paths: event == 'os.rename' "
        f"and str(paths[1]).endswith({name!r}) and os.kill(os.getpid(), {int(number)})); "
    )


@contextmanager
def started(*words):
    with psutil.Popen(
        [sys.executable, *map(str, words)], stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True
    ) as process:
        try:
            yield process
        finally:
            with suppress(psutil.NoSuchProcess):
                for member in (*process.children(recursive=True), process):
                    member.kill()


def finish(words, before=""):
    return subprocess.run([sys.executable, "-c", before + MAIN, *words], capture_output=True, text=True, timeout=120)


def wait_for(condition):
    deadline = time.monotonic() + 120
    while not (value := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.005)
    return value


@pytest.fixture
def fitted(clean_run, tmp_path):
    """The folder of a run that has its model, and no field yet."""
    plan = ResultFolder(tmp_path / "out").plan
    plan.parent.mkdir(parents=True)
    shutil.copy(ResultFolder(clean_run).plan, plan)
    return tmp_path / "out"


def test_kills_at_every_kind_of_write_end_in_the_files_of_a_clean_run(arguments, clean_run, contents, tmp_path):
    for name in ("plan.npz", "fov_00002.npz", "transcripts.csv", "run.json"):
        assert finish(arguments(tmp_path), signal_at_rename(name, signal.SIGKILL)).returncode == -signal.SIGKILL
        assert not (tmp_path / "run.json").exists()
    last = finish(arguments(tmp_path))
    assert (last.returncode, last.stderr) == (0, "")
    assert "Kept 6 fields" in last.stdout
    assert contents(tmp_path) == contents(clean_run)


@pytest.mark.thorough  # it compiles every kernel again
def test_new_kernels_give_the_bytes_of_cached_ones(arguments, clean_run, contents, tmp_path, monkeypatch):
    """The other processes of this file load the kernels that the clean run has cached, and give its bytes too."""
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "kernels"))
    assert finish(arguments(tmp_path / "out")).returncode == 0
    assert list((tmp_path / "kernels").rglob("*.nbc"))
    assert contents(tmp_path / "out") == contents(clean_run)


def test_a_second_run_into_one_folder_is_turned_away(arguments, command, clean_run, contents, fitted):
    with started("-c", signal_at_rename("fov_00002.npz", signal.SIGSTOP) + MAIN, *arguments(fitted)) as first:
        wait_for(lambda: first.status() == psutil.STATUS_STOPPED)
        refusal = command(*arguments(fitted, "--decoder", "map", "--overwrite"), status=2)
        first.resume()
        assert first.wait(120) == 0
    assert "Another run is writing" in refusal
    assert contents(fitted) == contents(clean_run)


@pytest.mark.parametrize("lacking", [(), ("fov_00004.npz",)], ids=["tables", "field"])
def test_a_full_disk_is_explained_and_keeps_what_was_done(arguments, clean_run, contents, tmp_path, lacking):
    out = shutil.copytree(clean_run, tmp_path / "out", ignore=shutil.ignore_patterns(*lacking))
    before = contents(out)
    full = finish(
        arguments(out, "--q", 0.9), "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (2000, 2000)); "
    )
    assert full.returncode == 2
    assert "could not be written" in full.stderr
    assert len(full.stderr.splitlines()) == 1
    assert contents(out) == before


def test_an_unreadable_field_is_named_and_the_rest_finish(arguments, grid_files, tmp_path, capsys):
    images = shutil.copytree(grid_files, tmp_path / "images")
    out = tmp_path / "out"
    broken = images / "rounds_004_03.tif"
    whole = broken.read_bytes()
    broken.write_bytes(whole[: len(whole) // 2])
    first = finish(arguments(out, images=images))
    assert first.returncode == 2
    assert "Field 4 could not be decoded" in first.stderr
    assert broken.name in first.stderr
    assert "Traceback" not in first.stderr
    assert set(pd.read_csv(out / "transcripts.csv")["fov"]) == {0, 1, 2, 3, 5}
    assert [field["fov"] for field in json.loads((out / "run.json").read_text())["failed_fields"]] == [4]
    broken.write_bytes(whole)
    status = main(arguments(out, images=images))
    second = capsys.readouterr()
    assert (status, second.err) == (0, "")
    assert "Kept 5 fields" in second.out
    assert pd.read_csv(out / "transcripts.csv")["fov"].nunique() == 6


def test_local_workers_give_the_same_files_and_listen_on_loopback_only(arguments, clean_run, contents, tmp_path):
    stop = signal_at_rename("fov_00000.npz", signal.SIGSTOP)
    with started("-c", stop + MAIN, *arguments(tmp_path, "--workers", 2)) as run:
        wait_for(lambda: run.status() in (psutil.STATUS_STOPPED, psutil.STATUS_ZOMBIE))
        workers = run.children(recursive=True)
        sockets = [socket for process in (run, *workers) for socket in process.net_connections()]
        run.resume()
        assert run.communicate(timeout=120)[1] == ""
    assert {socket.laddr.ip for socket in sockets if socket.status == psutil.CONN_LISTEN} == {"127.0.0.1"}
    assert contents(tmp_path) == contents(clean_run)


def test_the_fields_of_a_lost_worker_are_redone(arguments, clean_run, contents, fitted, tmp_path):
    contact = tmp_path / "scheduler.json"
    local = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0", "--scheduler-file", contact)
    worker = ("-m", "dask", "worker", *local, "--no-nanny", "--nthreads", 1, "--local-directory", tmp_path)
    fatal = tmp_path / "die_in_field_3.py"
    fatal.write_text(
        "import os, sys\n"
        "sys.addaudithook(lambda event, a: event == 'open' and 'rounds_003' in str(a[0]) and os.kill(os.getpid(), 9))\n"
    )
    with started("-m", "dask", "scheduler", *local, "--port", 0), started(*worker, "--preload", fatal) as doomed:
        address = json.loads(wait_for(lambda: contact.exists() and "}" in contact.read_text() and contact.read_text()))[
            "address"
        ]
        with started("-c", MAIN, *arguments(fitted, "--scheduler", address)) as run:
            assert doomed.wait(120) == -signal.SIGKILL
            with started(*worker):
                assert run.wait(120) == 0
    assert contents(fitted) == contents(clean_run)
