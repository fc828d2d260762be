#!/usr/bin/env bash
# Installs napari-mfish and what its tests need in .venv, and runs pytest, with any arguments given.
set -euo pipefail
source "$(dirname "$0")/environment.sh"
source "$(dirname "$0")/screen.sh"

install_once test --editable '.[test]'
# Two builds of CuPy in one environment break each other.
if is_linux && ! compgen -G "$venv/lib/*/site-packages/cupy_cuda13x*" >/dev/null; then
    install_once cuda-checks --group cuda-checks
fi
if is_linux && ! command -v g++ >/dev/null; then # the tests build the CUDA kernels for the host
    install_system_packages g++ || echo "Going on without the tests that need it." >&2
fi
ensure_screen
cd "$checkout"
on_virtual_screen "$venv/bin/python" -m pytest --numprocesses 2 --dist loadfile --no-loadscope-reorder "$@"
