"""A Shapes or Labels layer as a mask over a field's pixels."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from napari.layers import Labels, Shapes

from napari_mfish._core.arrays import Bools, Floats
from napari_mfish._gui.source import Placement, full_resolution

_CONCAVE_OUTLINE = ((0, 0), (0, 9), (4, 4), (9, 9), (9, 0))  # like a user's outline, so that it needs the same kernels
_ELLIPSE_CORNERS = 90  # of the polygon that stands for one


class _Shape(NamedTuple):
    kind: str  # napari's shape type
    outline: Floats  # (corners, 2) as (y, x), in the field's pixels
    edge_width: float  # likewise


def prepare_shapes() -> None:
    """napari compiles kernels for its first shapes, which would freeze the window under the user's first stroke."""
    outline = np.array(_CONCAVE_OUTLINE, float)
    Shapes().add([outline, outline[:2]], shape_type=["polygon", "path"])


def mask_maker(layer: Any, placement: Placement, shape: tuple[int, int]) -> Callable[[], Bools]:
    """Takes what it needs from the layer at once, so that the mask can be made in a worker.

    Parameters
    ----------
    layer
        A Shapes or Labels layer. What it covers in any plane is masked in all.
    placement
        Of the field.
    shape
        (y, x) of the field, in pixels, and so of the mask.
    """
    to_world = Placement.of_layer(layer).matrix
    to_field = (np.linalg.inv(placement.matrix) @ to_world)[1:, 1:]  # from the layer's (y, x, 1)
    if not isinstance(layer, Labels):
        shapes = _shapes_in_field(layer, to_field)
        return lambda: _drawn(shapes, shape)
    labels = full_resolution(layer)
    if labels.shape[-2:] == shape and np.allclose(to_world, np.eye(4)):  # read from a file, pixel for pixel
        to_field = np.eye(3)
    return lambda: _labelled(labels, to_field, shape)


def _shapes_in_field(layer: Any, to_field: Floats) -> list[_Shape]:
    scale = abs(np.linalg.det(to_field)) ** 0.5
    shapes = []
    for kind, corners, edge_width in zip(layer.shape_type, layer.data, layer.edge_width, strict=True):
        outline = np.array(corners)[:, -2:] @ to_field[:2, :2].T + to_field[:2, 2]
        shapes.append(_Shape(kind, outline, edge_width * scale))
    return shapes


def _labelled(labels: Any, to_field: Floats, shape: tuple[int, int]) -> Bools:
    from scipy.ndimage import affine_transform

    painted = np.asarray(labels).reshape(-1, *labels.shape[-2:]).any(axis=0).astype(np.uint8)
    in_field = affine_transform(painted, np.linalg.inv(to_field), output_shape=shape, order=0, mode="grid-constant")
    mask: Bools = in_field > 0
    return mask


def _drawn(shapes: list[_Shape], shape: tuple[int, int]) -> Bools:
    from PIL import Image, ImageDraw

    image = Image.new("1", shape[::-1])
    pen = ImageDraw.Draw(image)
    for kind, outline, width in shapes:
        yx = _ellipse(outline) if kind == "ellipse" else outline
        corners = np.rint(yx)[:, ::-1].ravel().tolist()
        if kind in ("line", "path") or len(outline) < 3:
            pen.line(corners, fill=1, width=max(1, round(width)))
        else:
            pen.polygon(corners, fill=1)
    return np.array(image, dtype=bool)


def _ellipse(box: Floats) -> Floats:
    """The outline of the ellipse within the four corners of `box`."""
    first_axis = (box[1] - box[0]) / 2
    second_axis = (box[3] - box[0]) / 2
    angle = np.linspace(0, 2 * np.pi, _ELLIPSE_CORNERS)[:, None]
    outline: Floats = box.mean(axis=0) + np.cos(angle) * first_axis + np.sin(angle) * second_axis
    return outline
