"""A Shapes or Labels layer as a mask over a field's pixels."""

from collections.abc import Callable
from typing import Any

import numpy as np
from napari.layers import Labels, Shapes

from napari_mfish._core.arrays import Bools, Floats
from napari_mfish._gui.source import Placement


def prepare_shapes() -> None:
    """napari compiles kernels for its first shapes, which would freeze the window under the user's first stroke."""
    outline, layer = np.array([[0, 0], [0, 9], [4, 4], [9, 9], [9, 0]], float), Shapes()
    layer.add([outline, outline[:2]], shape_type=["polygon", "path"])


def mask_maker(layer: Any, placement: Placement, shape: tuple[int, int]) -> Callable[[], Bools]:
    """Takes what it needs from the layer now, so that the mask can be made in a worker. It holds in every plane."""
    own = Placement.of_layer(layer).matrix
    to_field = (np.linalg.inv(placement.matrix) @ own)[1:, 1:]
    if not isinstance(layer, Labels):
        outlines = [np.array(corners)[:, -2:] @ to_field[:2, :2].T + to_field[:2, 2] for corners in layer.data]
        widths = [width * abs(np.linalg.det(to_field)) ** 0.5 for width in layer.edge_width]
        shapes = list(zip(layer.shape_type, outlines, widths, strict=True))
        return lambda: _drawn(shapes, shape)
    labels = layer.data[0] if layer.multiscale else layer.data
    if labels.shape[-2:] == shape and np.allclose(own, np.eye(4)):  # read from a file, pixel for pixel
        to_field = np.eye(3)
    return lambda: _labelled(labels, to_field, shape)


def _labelled(labels: Any, to_field: Floats, shape: tuple[int, int]) -> Bools:
    from scipy.ndimage import affine_transform

    painted = np.asarray(labels).reshape(-1, *labels.shape[-2:]).any(axis=0).astype(np.uint8)
    mask: Bools = (
        affine_transform(painted, np.linalg.inv(to_field), output_shape=shape, order=0, mode="grid-constant") > 0
    )
    return mask


def _drawn(shapes: list[tuple[str, Floats, float]], shape: tuple[int, int]) -> Bools:
    from PIL import Image, ImageDraw

    image = Image.new("1", shape[::-1])
    pen = ImageDraw.Draw(image)
    for kind, outline, width in shapes:
        corners = np.rint(_ellipse(outline) if kind == "ellipse" else outline)[:, ::-1].ravel().tolist()
        if kind in ("line", "path") or len(outline) < 3:
            pen.line(corners, fill=1, width=max(1, round(width)))
        else:
            pen.polygon(corners, fill=1)
    return np.array(image, dtype=bool)


def _ellipse(box: Floats) -> Floats:
    angle = np.linspace(0, 2 * np.pi, 90)[:, None]
    outline: Floats = box.mean(axis=0) + (np.cos(angle) * (box[1] - box[0]) + np.sin(angle) * (box[3] - box[0])) / 2
    return outline
