# What Qt needs from Linux to open a window, on a real screen or a virtual one. Sourced after environment.sh.

# Each library, and the Debian or Ubuntu package that holds it.
qt_libraries="
libdbus-1.so.3 libdbus-1-3
libEGL.so.1 libegl1
libfontconfig.so.1 libfontconfig1
libGL.so.1 libgl1
libglib-2.0.so.0 libglib2.0-0
libGLX_mesa.so.0 libglx-mesa0 libgl1-mesa-dri
libxcb-cursor.so.0 libxcb-cursor0
libxcb-icccm.so.4 libxcb-icccm4
libxcb-image.so.0 libxcb-image0
libxcb-keysyms.so.1 libxcb-keysyms1
libxcb-randr.so.0 libxcb-randr0
libxcb-render-util.so.0 libxcb-render-util0
libxcb-shape.so.0 libxcb-shape0
libxcb-xinerama.so.0 libxcb-xinerama0
libxkbcommon-x11.so.0 libxkbcommon-x11-0
"

is_linux() {
    [ "$(uname)" = Linux ]
}

names_a_display() {
    [ -n "${DISPLAY:-}${WAYLAND_DISPLAY:-}" ]
}

# ensure_qt_libraries [PROGRAM...]: the libraries above, and programs whose package bears their name in lower case.
ensure_qt_libraries() {
    local present library packages program missing=""
    present=$(PATH=$PATH:/sbin:/usr/sbin ldconfig -p 2>/dev/null) || true
    while read -r library packages; do
        [[ $present == *"$library"* ]] || missing+=" $packages"
    done <<<"$qt_libraries"
    for program in "$@"; do
        command -v "$program" >/dev/null || missing+=" ${program,,}"
    done
    [ -z "$missing" ] || install_system_packages $missing
}

# Runs a command whose windows should stay off the user's screen, and not depend on there being one.
on_virtual_screen() {
    if is_linux && command -v xvfb-run >/dev/null; then
        env -u WAYLAND_DISPLAY QT_QPA_PLATFORM=xcb xvfb-run --auto-servernum -s "-screen 0 1920x1200x24 -noreset" "$@"
    else
        "$@"
    fi
}

# Fails only where the tests could not open a window at all.
ensure_screen() {
    is_linux || return 0
    ensure_qt_libraries Xvfb xauth && return
    names_a_display && "$venv/bin/python" -m napari_mfish._gui.display_probe || exit 1
    echo "Going on with your own display meanwhile." >&2
}
