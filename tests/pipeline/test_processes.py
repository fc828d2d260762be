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

pytestmark = pytest.mark.skipif(os.name != "posix", reason="uses POSIX signals and limits")

MAIN = "import sys; from napari_mfish._cli.main import main; sys.exit(main())"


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


def test_kills_at_every_kind_of_write_end_in_the_files_of_a_clean_run(arguments, clean_run, contents, tmp_path):
    for name in ("plan.npz", "fov_00002.npz", "transcripts.csv", "run.json"):
        assert finish(arguments(tmp_path), signal_at_rename(name, signal.SIGKILL)).returncode == -signal.SIGKILL
        assert not (tmp_path / "run.json").exists()
    last = finish(arguments(tmp_path))
    assert (last.returncode, last.stderr) == (0, "")
    assert "Kept 6 fields" in last.stdout
    assert contents(tmp_path) == contents(clean_run)


def test_new_kernels_give_the_bytes_of_cached_ones(arguments, contents, tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "kernels"))
    for out in "first", "second":
        assert finish(arguments(tmp_path / out)).returncode == 0
    assert list((tmp_path / "kernels").rglob("*.nbc"))
    assert contents(tmp_path / "first") == contents(tmp_path / "second")


def test_a_second_run_into_one_folder_is_turned_away(arguments, clean_run, contents, tmp_path):
    with started("-c", signal_at_rename("fov_00002.npz", signal.SIGSTOP) + MAIN, *arguments(tmp_path)) as first:
        wait_for(lambda: first.status() == psutil.STATUS_STOPPED)
        second = finish(arguments(tmp_path, "--decoder", "map", "--overwrite"))
        first.resume()
        assert first.wait(120) == 0
    assert second.returncode == 2
    assert "Another run is writing" in second.stderr
    assert contents(tmp_path) == contents(clean_run)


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


def test_an_unreadable_field_is_named_and_the_rest_finish(arguments, grid_files, tmp_path):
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
    second = finish(arguments(out, images=images))
    assert (second.returncode, second.stderr) == (0, "")
    assert "Kept 5 fields" in second.stdout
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


def test_the_fields_of_a_lost_worker_are_redone(arguments, clean_run, contents, tmp_path):
    out = tmp_path / "out"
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
        with started("-c", MAIN, *arguments(out, "--scheduler", address)) as run:
            assert doomed.wait(120) == -signal.SIGKILL
            with started(*worker):
                assert run.wait(120) == 0
    assert contents(out) == contents(clean_run)
