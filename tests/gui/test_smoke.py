"""From the rounds to gene labels, through every step. This file is also run on PySide6."""

from napari_mfish._gui.workbench.dock import STEPS
from napari_mfish._gui.workbench.steps.inspect import InspectStep


def test_run_all_goes_from_a_folder_to_labels(user, one_field):
    user.decode(one_field)
    points = user.viewer.layers["Transcripts"]
    labels = user.viewer.layers["Gene labels"]
    assert len(points.data) > 100
    assert len(labels.data) > 10
    assert set(labels.text.string.array) <= set(points.features["gene"])

    for kind in STEPS:
        assert user.go_to(kind).isVisible()
        assert user.error == ""
        assert user.window.minimumSizeHint().width() <= 1366 and user.window.minimumSizeHint().height() <= 768
    user.click_point(points, 0)
    assert user.dock.step(InspectStep).headline.text().startswith(points.features["gene"][0] + ":")
