"""The set-up scripts' decisions, with stand-ins for the system's commands so that nothing is installed."""

import shutil
import subprocess
import sys
from pathlib import Path

import pytest

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="the system packages are Linux's")


@pytest.fixture
def run(tmp_path):
    """Runs shell code after a copy of the scripts, on a path that holds only basic tools and the given stand-ins."""
    scripts = shutil.copytree(Path(__file__).parents[2] / "scripts", tmp_path / "a checkout" / "scripts")
    (scripts.parent / "pyproject.toml").write_text("first")
    tools = tmp_path / "tools"
    tools.mkdir()
    for name in "cat", "cmp", "cp", "dirname", "env", "true", "uname":
        (tools / name).symlink_to(shutil.which(name))

    def run(code, **stand_ins):
        for name, body in stand_ins.items():
            write_program(tools / name.replace("_", "-"), body)
        command = [shutil.which("bash"), "-euc", f"source ./environment.sh; source ./screen.sh; {code}"]
        environment = {"PATH": str(tools), "HOME": str(tmp_path)}
        return subprocess.run(command, cwd=scripts, env=environment, capture_output=True, text=True)

    return run


def write_program(path, body):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(f"#!/bin/sh\n{body}\n")
    path.chmod(0o755)


LACKING_EGL = "cat screen.sh | while read line; do case $line in libEGL*) ;; *) echo $line;; esac; done"
APT = 'echo "$@" >> ~/apt.log'


@pytest.mark.parametrize(("user", "sudo"), [("echo 0", "exit 1"), ("echo 1000", 'shift; exec "$@"')])
def test_missing_packages_are_installed_where_no_password_is_needed(run, tmp_path, user, sudo):
    assert run("ensure_screen", ldconfig=LACKING_EGL, id=user, sudo=sudo, apt_get=APT).returncode == 0
    update, install = (tmp_path / "apt.log").read_text().splitlines()
    assert update.startswith("update")
    assert install.endswith("=120 libegl1 xvfb xauth")


def test_otherwise_the_line_to_run_is_printed(run, tmp_path):
    done = run("ensure_screen", ldconfig=LACKING_EGL, id="echo 1000", sudo="exit 1", apt_get=APT, xauth="")
    assert done.returncode == 1
    assert "sudo apt-get update && sudo apt-get install -y libegl1 xvfb\n" in done.stderr
    assert not (tmp_path / "apt.log").exists()


def test_an_old_python_is_passed_over(run):
    assert "Python 3.11 or later" in run("find_python", python3="exit 1").stderr
    assert run("find_python", **{"python3.12": "exit 0"}).stdout == "python3.12\n"


def test_it_installs_again_only_after_a_failure_or_a_change(run, tmp_path):
    programs = tmp_path / "a checkout" / ".venv" / "bin"
    write_program(programs / "activate", "")
    write_program(programs / "python", '[ "$1" = -c ]')
    write_program(programs / "uv", "exit 1")
    assert run("install_once demo .").returncode == 1
    write_program(programs / "uv", "exit 0")
    assert "Installing" in run("install_once demo .").stdout
    assert run("install_once demo .").stdout == ""
    (tmp_path / "a checkout" / "pyproject.toml").write_text("second")
    assert "Installing" in run("install_once demo .").stdout
