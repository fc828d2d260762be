"""The window that `napari-mfish demo` opens."""

from pathlib import Path

import napari

from napari_mfish._gui.session import session_for
from napari_mfish._results.result import open_result


def show_demo(folder_of_sample: Path, result_folder: Path) -> None:
    """Open napari on the sample, decoded and labelled, and return when it is closed."""
    result = open_result(result_folder)
    result.input_path = folder_of_sample
    viewer = napari.Viewer()
    window = viewer.window.main_menu.window()
    window.resize(window.screen().availableGeometry().size())
    window.showMaximized()
    session_for(viewer).show_result(result)
    napari.run()
