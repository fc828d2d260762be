"""Exits with 0 where napari can open a window, and otherwise says why not.

It runs as a process of its own, because Qt aborts when it cannot reach the display.
"""

import os
from typing import NoReturn


def _give_up(reason: str) -> NoReturn:
    print(reason, flush=True)
    os._exit(1)  # before Qt can abort, and leave a core dump


def main() -> None:
    try:
        from qtpy.QtCore import QtMsgType, qInstallMessageHandler
        from qtpy.QtGui import QGuiApplication, QOpenGLContext
    except ImportError as error:
        _give_up(f"Qt could not be loaded ({error}); the extra napari-mfish[all] installs it.")

    def on_message(kind: QtMsgType, context: object, text: str | None) -> None:
        if kind == QtMsgType.QtFatalMsg:
            display = os.environ.get("DISPLAY") or os.environ.get("WAYLAND_DISPLAY", "")
            _give_up(f"Qt could not open the display {display!r}: it is out of reach, or Qt lacks a system library.")

    qInstallMessageHandler(on_message)
    application = QGuiApplication([])
    if not QOpenGLContext(application).create():
        _give_up("The display offers no OpenGL, which napari needs.")


if __name__ == "__main__":
    main()
