#!/usr/bin/env bash
# Installs napari-mfish in .venv and runs `napari-mfish demo`, with any arguments given.
set -euo pipefail
source "$(dirname "$0")/environment.sh"
source "$(dirname "$0")/screen.sh"

install_once demo --editable '.[all]'
if is_linux && names_a_display; then
    ensure_qt_libraries || true # the demo itself finds out whether a window opens, and decodes either way
fi
exec "$venv/bin/napari-mfish" demo "$@"
