"""Zeiss CZI: a field for each scene, or for each tile of a scene that has not been stitched."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple
from xml.etree import ElementTree

import numpy as np
from numpy.typing import NDArray

from napari_mfish._core.errors import InputError
from napari_mfish._io.grouping import indices_by
from napari_mfish._io.images.image import UNKNOWN, Image, check_pixels, in_microns
from napari_mfish._io.images.planes import Pixels, Plane
from napari_mfish._io.images.readers.czi_subblocks import KIND, CziFile, Subblock, open_czi, subblock_plane
from napari_mfish._io.images.readers.vendors import RGB_SAMPLES, Stored, fields_in, long_axes, place_of, unfinished

_AXES = {"T": "R", "C": "C", "Z": "Z"}  # from Zeiss's letters to ours; views, phases and the like are unlabelled
_PLACING = "SMYX"  # scene, tile, row and column
_DIMENSIONS = "Metadata/Information/Image/Dimensions"

_Key = tuple[int, ...]  # a plane's place along the dimensions that do not place a field
_Tile = dict[_Key, Subblock]


class _Box(NamedTuple):
    """In the file's pixels, as (x, y)."""

    corner: NDArray[np.int64]
    size: NDArray[np.int64]


class _Scene(NamedTuple):
    name: str
    fields: list[list[_Tile]]  # a stitched field is stored in several pieces
    box: _Box
    centre: tuple[float, float] | None  # on the stage, in micrometres


def read_czi(path: Path) -> list[Image]:
    return fields_in(path, KIND, _parse)


def _parse(stored: Stored) -> list[Image]:
    path = stored.path
    with open_czi(stored) as file:
        subblocks = file.subblocks()
        if not subblocks:
            return []
        xml = ElementTree.fromstring(file.xml().rstrip("\0") or "<ImageDocument/>")
        letters = _letters(subblocks)
        scenes = _scenes(file, xml, subblocks, letters)
    if len({subblock.samples for subblock in subblocks}) > 1:
        raise InputError(f"{path} mixes colour pictures with grey images; save the grey channels by themselves.")
    is_rgb = subblocks[0].samples > 1
    steps = {letter: _steps(subblocks, letter) for letter in letters}
    names = _channel_names(xml, _steps(subblocks, "C"))
    pixel = _distance(xml, "X")

    images = []
    for scene, shift in zip(scenes, _shifts(scenes, pixel), strict=True):
        if "Z" in steps:  # each scene may have its own depth
            steps["Z"] = _steps([each for field in scene.fields for tile in field for each in tile.values()], "Z")
        axes, sizes = long_axes(
            [*((_AXES.get(letter, UNKNOWN), len(steps[letter])) for letter in letters), ("C", RGB_SAMPLES * is_rgb)]
        )
        for number, pieces in enumerate(scene.fields, 1):
            box = _box_of(pieces)
            check_pixels(path, (int(box.size[1]), int(box.size[0])), subblocks[0].dtype)
            title = f"{scene.name} tile {number}".strip() if len(scene.fields) > 1 else scene.name
            image = Image(
                path.name,
                axes,
                sizes,
                partial(_plane, stored, pieces, tuple(steps.values()), is_rgb, title),
                (path,),
                microns_per_pixel=pixel,
                z_step=_distance(xml, "Z") if "Z" in axes else 0.0,
                origin=place_of(*(box.corner * pixel + shift)),
                channel_names=names if len(names) > 1 or not is_rgb else (),
                title=title,
                is_rgb=is_rgb,
            )
            images.append(image)
    return images


def _letters(subblocks: Sequence[Subblock]) -> list[str]:
    """The dimensions along which a field's planes lie, in the order of its axes."""
    present = {letter for subblock in subblocks for letter in subblock.place}
    return [*sorted(present - {*_PLACING, *_AXES}), *(letter for letter in _AXES if letter in present)]


def _steps(subblocks: Sequence[Subblock], letter: str) -> list[int]:
    return sorted({subblock.place.get(letter, 0) for subblock in subblocks})


def _distance(xml: ElementTree.Element, letter: str) -> float:
    """From one pixel to the next. It is stored in metres, whatever unit is named beside it for display."""
    return abs(in_microns(xml.findtext(f"Metadata/Scaling/Items/Distance[@Id='{letter}']/Value"), "m"))


def _channel_names(xml: ElementTree.Element, channels: Sequence[int]) -> tuple[str, ...]:
    listed = dict(enumerate(xml.iterfind(f"{_DIMENSIONS}/Channels/Channel")))
    names = tuple(listed[channel].get("Name", "") if channel in listed else "" for channel in channels)
    return names if all(names) else ()


def _scenes(
    file: CziFile, xml: ElementTree.Element, subblocks: Sequence[Subblock], letters: Sequence[str]
) -> list[_Scene]:
    described = {element.get("Index"): element for element in xml.iterfind(f"{_DIMENSIONS}/S/Scenes/Scene")}
    by_scene = indices_by(subblock.place.get("S", 0) for subblock in subblocks)
    scenes = []
    for index in sorted(by_scene):
        tiles = _tiles(file.stored.path, [subblocks[at] for at in by_scene[index]], letters)
        element = described.get(str(index), ElementTree.Element("Scene"))
        name = element.get("Name") or (f"scene {index + 1}" if len(by_scene) > 1 else "")
        if well := _well_of(element):
            name = f"{well} {name}".strip()
        centre = _centre_of(element)
        if centre is None and len(tiles) == 1:
            tags = file.tags(_first(tiles[0]))
            centre = place_of(tags.get("StageXPosition"), tags.get("StageYPosition"))
        scenes.append(_Scene(name, _fields(file, tiles), _box_of(tiles), centre))
    return scenes


def _well_of(scene: ElementTree.Element) -> str:
    """On a plate, the scenes of every well are called P1, P2 and so on. It is "" where the name already says."""
    shape = scene.find("Shape")
    well = "" if shape is None else shape.get("Name", "")
    return "" if well in scene.get("Name", "") else well


def _centre_of(scene: ElementTree.Element) -> tuple[float, float] | None:
    if centre := scene.findtext("CenterPosition"):
        x, _, y = centre.partition(",")
        return place_of(x, y)
    positions = scene.findall("Positions/Position")  # as ZEN black writes it
    return place_of(positions[0].get("X"), positions[0].get("Y")) if len(positions) == 1 else None


def _tiles(path: Path, subblocks: Sequence[Subblock], letters: Sequence[str]) -> list[_Tile]:
    """A scene's tiles, in the order of their numbers.

    Their places tell them apart, since a writer may number them anew in each plane, or not at all. The numbers do
    where there are more places than tiles, as after a correction of drift.
    """
    subblocks = sorted(subblocks, key=lambda subblock: subblock.place.get("M", 0))
    keys = [tuple(subblock.place.get(letter, 0) for letter in letters) for subblock in subblocks]
    by_place = indices_by((subblock.place["X"], subblock.place["Y"]) for subblock in subblocks).values()
    by_number = indices_by(subblock.place.get("M", 0) for subblock in subblocks).values()
    for groups in sorted((by_place, by_number), key=len):
        tiles = [{keys[at]: subblocks[at] for at in group} for group in groups]
        if sum(map(len, tiles)) == len(subblocks):
            return tiles
    raise InputError(f"{path} holds some planes twice; open it in ZEN and save it again.")


def _fields(file: CziFile, tiles: list[_Tile]) -> list[list[_Tile]]:
    """A camera's tiles have one size. Pieces that differ, or that name one whole, were cut from a larger image."""
    if len(tiles) == 1:
        return [tiles]
    wholes = indices_by(file.tags(_first(tile)).get("RetilingId", at) for at, tile in enumerate(tiles))
    if len(wholes) == len(tiles) and len({_first(tile).shape for tile in tiles}) > 1:
        return [tiles]
    return [[tiles[at] for at in indices] for indices in wholes.values()]


def _first(tile: _Tile) -> Subblock:
    return tile[min(tile)]


def _box_of(tiles: Sequence[_Tile]) -> _Box:
    return _box_around([_first(tile) for tile in tiles])


def _box_around(subblocks: Sequence[Subblock]) -> _Box:
    corners = np.array([(subblock.place["X"], subblock.place["Y"]) for subblock in subblocks], np.int64)
    ends = corners + [subblock.shape[::-1] for subblock in subblocks]
    return _Box(corners.min(axis=0), ends.max(axis=0) - corners.min(axis=0))


def _shifts(scenes: Sequence[_Scene], pixel: float) -> list[NDArray[np.float64]]:
    """For each scene, what takes a field's corner, in micrometres, to its place on the stage; NaN where unknown.

    The file's pixels place its fields exactly among themselves, so the first scene's shift serves all, unless
    every scene counts its pixels from the same corner.
    """
    shifts = []
    for scene in scenes:
        field_size = _box_of(scene.fields[0]).size
        central_corner = scene.box.corner + (scene.box.size - field_size) / 2
        shifts.append(np.array(scene.centre or (np.nan, np.nan)) - central_corner * pixel)
    if not pixel:
        return [np.full(2, np.nan) for _ in scenes]
    share_pixels = len({tuple(scene.box.corner) for scene in scenes}) > 1
    if share_pixels or (len(scenes) == 1 and len(scenes[0].fields) > 1):
        return [np.nan_to_num(shifts[0])] * len(scenes)
    return shifts


def _plane(
    stored: Stored,
    pieces: Sequence[Mapping[_Key, Subblock]],
    steps: Sequence[Sequence[int]],
    is_rgb: bool,
    title: str,
    number: int,
) -> Plane:
    number, sample = divmod(number, RGB_SAMPLES if is_rgb else 1)
    indices = np.unravel_index(number, [len(along) for along in steps])
    key = tuple(along[int(index)] for along, index in zip(steps, indices, strict=True))
    if not all(key in piece for piece in pieces):
        raise unfinished(stored.path, title)
    subblocks = [piece[key] for piece in pieces]
    planes = tuple(subblock_plane(stored, subblock, sample) for subblock in subblocks)
    if len(planes) == 1:
        return planes[0]
    (left, top), (width, height) = (pair.tolist() for pair in _box_around(subblocks))
    corners = tuple((subblock.place["Y"] - top, subblock.place["X"] - left) for subblock in subblocks)
    return _PiecedPlane(planes, corners, (height, width), planes[0].dtype)


@dataclass(frozen=True)
class _PiecedPlane:
    """A plane that is stored in pieces. What none of them covers is zero."""

    pieces: tuple[Plane, ...]
    corners: tuple[tuple[int, int], ...]  # each piece's first row and column
    shape: tuple[int, int]
    dtype: np.dtype[Any]

    def read(self, rows: slice, columns: slice) -> Pixels:
        part = np.zeros((rows.stop - rows.start, columns.stop - columns.start), self.dtype)
        for piece, (top, left) in zip(self.pieces, self.corners, strict=True):
            down = slice(max(rows.start - top, 0), min(rows.stop - top, piece.shape[0]))
            across = slice(max(columns.start - left, 0), min(columns.stop - left, piece.shape[1]))
            if down.start < down.stop and across.start < across.stop:
                pixels = piece.read(down, across)
                row = top + down.start - rows.start
                column = left + across.start - columns.start
                part[row : row + pixels.shape[0], column : column + pixels.shape[1]] = pixels
        return part
