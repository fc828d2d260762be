# The checkout's own Python environment, in .venv. Sourced by the other scripts.

checkout=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd -P)
venv=$checkout/.venv

fail() {
    printf '%s\n' "$@" >&2
    exit 1
}

is_recent_python() {
    "$1" -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null
}

find_python() {
    local python
    for python in ${PYTHON:+"$PYTHON"} python3 python python3.{13,12,11,14} \
        "${PYENV_ROOT:-${HOME:-}/.pyenv}"/versions/3.*/bin/python; do
        if is_recent_python "$python"; then
            echo "$python"
            return
        fi
    done
    fail "napari-mfish needs Python 3.11 or later, and none was found." \
        "Install one, or name it: PYTHON=/path/to/python bash $0"
}

make_environment() {
    local python
    python=$(find_python) || exit
    if ! "$python" -c 'import ensurepip' 2>/dev/null; then # Debian and Ubuntu ship it apart from Python
        install_system_packages "$("$python" -c 'import sys; print("python%d.%d-venv" % sys.version_info[:2])')" || exit
    fi
    echo "Making a Python environment in $venv"
    "$python" -m venv --clear "$venv"
    echo "$checkout" >"$venv/made-for"
}

# An environment stops working when the checkout moves or its Python goes. Only one that we made is made anew.
ensure_environment() {
    if [ ! -e "$venv/bin/activate" ]; then
        [ ! -e "$venv" ] || [ -e "$venv/pyvenv.cfg" ] || fail "$venv is not a Python environment. Move it away."
        make_environment
    elif [ -e "$venv/made-for" ]; then
        { [ "$(cat "$venv/made-for")" = "$checkout" ] && is_recent_python "$venv/bin/python"; } || make_environment
    else
        is_recent_python "$venv/bin/python" || fail "$venv does not hold Python 3.11 or later. Move it away."
    fi
    if [ ! -x "$venv/bin/uv" ]; then
        "$venv/bin/python" -m pip --version >/dev/null 2>&1 || "$venv/bin/python" -m ensurepip >/dev/null
        "$venv/bin/python" -m pip install --quiet --upgrade 'pip>=25.1' uv
    fi
}

# install_once NAME ARGUMENTS...: `pip install`, unless it was done since pyproject.toml last changed.
install_once() {
    local stamp=$venv/installed-$1
    shift
    ensure_environment
    cmp -s "$checkout/pyproject.toml" "$stamp" && return
    echo "Installing $* (a minute or two, the first time)"
    # uv is many times quicker, but only pip knows of a mirror or a certificate in pip's settings.
    (cd "$checkout" && { "$venv/bin/uv" pip install --quiet --compile-bytecode --python "$venv" "$@" ||
        "$venv/bin/python" -m pip install "$@"; }) || fail "The installation failed; the reason is above."
    cp "$checkout/pyproject.toml" "$stamp"
}

# Installs Debian or Ubuntu packages where no password is needed. Otherwise prints the line to run, and fails.
install_system_packages() {
    local as_root=""
    if ! command -v apt-get >/dev/null; then
        echo "Install your system's counterparts of these Debian packages, then run this again: $*" >&2
        return 1
    fi
    [ "$(id -u)" = 0 ] || as_root="sudo -n"
    if $as_root true 2>/dev/null; then
        echo "Installing system packages: $*"
        $as_root apt-get update -qq || true # one stale source need not stop us
        $as_root env DEBIAN_FRONTEND=noninteractive apt-get install -qq -y --no-install-recommends \
            -o DPkg::Lock::Timeout=120 "$@" >/dev/null && return
    fi
    printf '%s\n' "Some system packages are missing. Run this line, then try again:" "" \
        "    sudo apt-get update && sudo apt-get install -y $*" "" >&2
    return 1
}
