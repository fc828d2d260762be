"""SpaceTx experiments, as starfish writes them: manifests that lead to one tile for each plane."""

import math
import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from napari_mfish._core.errors import InputError
from napari_mfish._core.experiment import Experiment
from napari_mfish._io.images.formats import read_frames
from napari_mfish._io.images.planes import Plane
from napari_mfish._io.layouts.assembly import build_experiment
from napari_mfish._io.layouts.channels import Channel, Channels, reordered
from napari_mfish._io.layouts.instrument import Instrument
from napari_mfish._io.layouts.roles import is_beads
from napari_mfish._io.layouts.scheme import Scheme
from napari_mfish._io.limits import MAX_PLANES, check_limit
from napari_mfish._io.messages import listed, reading
from napari_mfish._io.paths import local_file, natural_key
from napari_mfish._io.tables.barcodes import rounds_and_colours
from napari_mfish._io.text import read_json

_EXPERIMENT = "a SpaceTx experiment"
_TILES = "a SpaceTx list of tiles"
_NEWEST_MAJOR_VERSION = 5
_LABEL_CHARACTERS = 100  # at the end of a field's label, in which its number is sought; this bounds the search


@dataclass(frozen=True)
class _Tile:
    path: Path
    x: tuple[float, ...]  # from and to, in micrometres; empty where not given
    y: tuple[float, ...]
    z: tuple[float, ...]


class _Place(NamedTuple):
    round: int
    channel: int


_Tiles = dict[_Place, list[_Tile]]  # each list in the order of z


def spacetx_codebook(path: Path) -> Path | None:
    """The codebook that an experiment's manifest names."""
    name = read_json(path, _EXPERIMENT).get("codebook")
    return local_file(path.parent, name) if name else None


def open_spacetx(path: Path, scheme: Scheme, instrument: Instrument) -> Experiment:
    """`path` is the experiment's manifest. Its primary images hold the bits, and the others stains or beads."""
    manifest = read_json(path, _EXPERIMENT)
    with reading(path, _EXPERIMENT):
        version = str(manifest.get("version", _NEWEST_MAJOR_VERSION))
        if int(version.partition(".")[0]) > _NEWEST_MAJOR_VERSION:
            raise InputError(
                f"{path} is of SpaceTx version {version}; versions up to {_NEWEST_MAJOR_VERSION} can be read."
            )
        images = {**(manifest.get("auxiliary_images") or {}), **(manifest.get("images") or {})}
        primary = images.pop("primary", None) or manifest.get("primary_images") or manifest.get("hybridization_images")
    if not primary:
        raise InputError(f"{path} is not {_EXPERIMENT}: it names no primary images.")

    by_label = _tile_lists(local_file(path.parent, primary))
    fovs = _numbered(list(by_label))
    primary_lists = {fov: by_label[label] for label, fov in fovs.items()}
    other_lists = {}
    notes = []
    for name, file in images.items():
        try:
            by_label = _tile_lists(local_file(path.parent, file))
            other_lists[name] = {fov: by_label[label] for label, fov in fovs.items() if label in by_label}
        except InputError as error:
            notes.append(f"The images called {name} were left out: {error}")
    source = _Source(path, primary_lists, other_lists, scheme)
    origins = {fov: _origin(tile_list) for fov, tile_list in primary_lists.items()}
    return build_experiment(path.parent.name, source, origins, scheme.bit_names, instrument, notes)


def _tile_lists(path: Path) -> dict[str, Path]:
    """The file that lists each field's tiles, by the field's label."""
    manifest = read_json(path, "a SpaceTx manifest")
    if "tiles" in manifest:
        return {"fov_000": path}
    if not isinstance(manifest.get("contents"), dict) or not manifest["contents"]:
        raise InputError(f"{path} is not a SpaceTx manifest: it lists no fields under `contents`.")
    return {label: local_file(path.parent, file) for label, file in manifest["contents"].items()}


def _numbered(labels: list[str]) -> dict[str, int]:
    """Each field's number: the last in its label if those are distinct, or else its place in natural order."""
    numbers = {}
    for label in labels:
        if match := re.search(r"(\d{1,9})\D*$", label[-_LABEL_CHARACTERS:]):
            numbers[label] = int(match[1])
    if len(set(numbers.values())) == len(labels):
        return numbers
    return {label: index for index, label in enumerate(sorted(labels, key=natural_key))}


def _origin(tile_list: Path) -> tuple[float, float] | None:
    with suppress(InputError):  # loading that field will say what is wrong
        tiles = _read_tiles(tile_list)
        first = tiles[min(tiles)][0]
        if first.x and first.y:
            return min(first.x), min(first.y)
    return None


def _read_tiles(path: Path) -> _Tiles:
    document = read_json(path, _TILES)
    tiles: dict[tuple[_Place, int], _Tile] = {}
    with reading(path, _TILES):
        check_limit(path, len(document["tiles"]), MAX_PLANES, "tiles")
        for tile in document["tiles"]:
            indices = tile["indices"]
            place = _Place(int(indices.get("r", 0)), int(indices.get("c", 0)))
            z = int(indices.get("z", 0))
            if (place, z) in tiles:
                raise InputError(f"{path} lists two tiles for round {place.round}, channel {place.channel} and z {z}.")
            spans = [_span(tile.get("coordinates") or {}, axis) for axis in "xyz"]
            tiles[place, z] = _Tile(local_file(path.parent, tile["file"]), *spans)
    if not tiles:
        raise InputError(f"{path} lists no tiles; check that the experiment was written whole.")
    grouped: _Tiles = {}
    for place, z in sorted(tiles):
        grouped.setdefault(place, []).append(tiles[place, z])
    return grouped


def _span(coordinates: Mapping[str, Any], axis: str) -> tuple[float, ...]:
    span = coordinates.get(axis + "c", coordinates.get(axis, []))
    values = tuple(map(float, span if isinstance(span, list) else [span]))
    return values if all(map(math.isfinite, values)) else ()


@dataclass(frozen=True, eq=False)
class _Source:
    path: Path
    primary_lists: Mapping[int, Path]  # by field
    other_lists: Mapping[str, Mapping[int, Path]]  # by the images' name, and then by field
    scheme: Scheme

    def files(self, fov: int) -> list[Path]:
        tile_lists = [self.primary_lists[fov], *(found[fov] for found in self.other_lists.values() if fov in found)]
        files = [self.path, *tile_lists]
        for tile_list in tile_lists:
            with suppress(InputError):
                files += [tile.path for stack in _read_tiles(tile_list).values() for tile in stack]
        return files

    def channels(self, fov: int) -> Channels:
        tiles = _read_tiles(self.primary_lists[fov])
        places = self._places_of_bits(self.primary_lists[fov], tiles)
        rounds = {round_: index for index, round_ in enumerate(sorted({place.round for place in places}))}

        def channel(place: _Place, stack: list[_Tile], name: str) -> Channel:
            source = stack[0].path.name + (f" and {len(stack) - 1} more" if len(stack) > 1 else "")
            round_ = rounds.setdefault(place.round, len(rounds))
            return Channel([_plane(tile.path) for tile in stack], round_, str(place.channel), source, name)

        bits = [channel(place, tiles[place], "") for place in places]
        stains = [channel(place, tiles[place], f"channel {place.channel}") for place in tiles if place not in places]
        beads = {}
        for name, tile_lists in self.other_lists.items():
            found = _read_tiles(tile_lists[fov]) if fov in tile_lists else {}
            several = len({place.channel for place in found}) > 1
            for place, stack in found.items():
                other = channel(place, stack, f"{name} {place.channel}" if several else name)
                if is_beads(name) and other.round not in beads:
                    beads[other.round] = other
                else:
                    stains.append(other)

        stack = tiles[places[0]]
        _, width = bits[0].planes[0].shape
        x_span = stack[0].x
        microns_per_pixel = (max(x_span) - min(x_span)) / width if x_span else 0.0
        return reordered(
            Channels(bits, stains, beads, microns_per_pixel, _z_microns(stack)), self.scheme.settings.bit_order
        )

    def _places_of_bits(self, tile_list: Path, tiles: _Tiles) -> list[_Place]:
        """As the codebook names them, or else round after round."""
        named = [_Place(*place) for place in rounds_and_colours(self.scheme.bit_names) or ()]
        if named and set(named) <= set(tiles):
            return named
        if len(tiles) == self.scheme.bits:
            return list(tiles)
        rounds = sorted({place.round for place in tiles})
        channels = sorted({place.channel for place in tiles})
        lacking = [f"round {r} channel {c}" for r in rounds for c in channels if (r, c) not in tiles]
        without = f", without {listed(lacking)}" if lacking else ""
        raise InputError(
            f"The codebook has {self.scheme.bits} bits, but {tile_list} has {len(tiles)} images, in {len(rounds)} "
            f"rounds of {len(channels)} channels{without}; check that the two belong together."
        )


def _z_microns(stack: list[_Tile]) -> tuple[float, ...] | None:
    """The middle of each tile's span, if all have one and they ascend."""
    z = [sum(tile.z) / len(tile.z) for tile in stack if tile.z]
    return tuple(z) if len(z) == len(stack) and z == sorted(set(z)) else None


def _plane(path: Path) -> Plane:
    image = read_frames(path)
    if image.count != 1:
        raise InputError(f"{path} has {image.count} planes, and a SpaceTx tile must have one.")
    return image.plane(0)
