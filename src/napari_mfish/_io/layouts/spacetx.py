"""SpaceTx experiments, as starfish writes them: manifests that lead to one tile for each plane."""

import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from napari_mfish._core.codebook import Codebook
from napari_mfish._core.errors import InputError
from napari_mfish._core.experiment import Experiment
from napari_mfish._core.settings import InputSettings
from napari_mfish._io.images.formats import read_images
from napari_mfish._io.images.planes import Plane
from napari_mfish._io.layouts.assembly import Channel, Channels, build_experiment, reordered
from napari_mfish._io.layouts.roles import is_beads
from napari_mfish._io.layouts.stage import Stage
from napari_mfish._io.limits import MAX_PLANES, check_limit
from napari_mfish._io.messages import listed, reading
from napari_mfish._io.paths import local_file, natural_key
from napari_mfish._io.tables.barcodes import rounds_and_colours
from napari_mfish._io.text import read_json

_EXPERIMENT = "a SpaceTx experiment"
_TILES = "a SpaceTx list of tiles"
_NEWEST_MAJOR_VERSION = 5


@dataclass(frozen=True)
class _Tile:
    path: Path
    x: tuple[float, ...]  # from and to, in micrometres; empty where not given
    y: tuple[float, ...]
    z: tuple[float, ...]


_Tiles = dict[tuple[int, int], list[_Tile]]  # by round and channel, in the order of z


def spacetx_codebook(path: Path) -> Path | None:
    name = read_json(path, _EXPERIMENT).get("codebook")
    return local_file(path.parent, name) if name else None


def open_spacetx(path: Path, codebook: Codebook, settings: InputSettings, stage: Stage) -> Experiment:
    manifest = read_json(path, _EXPERIMENT)
    with reading(path, _EXPERIMENT):
        if int(str(manifest.get("version", "5")).partition(".")[0]) > _NEWEST_MAJOR_VERSION:
            raise InputError(f"{path} is of SpaceTx version {manifest['version']}; versions up to 5 can be read.")
        images = {**(manifest.get("auxiliary_images") or {}), **(manifest.get("images") or {})}
        primary = images.pop("primary", None) or manifest.get("primary_images") or manifest.get("hybridization_images")
    if not primary:
        raise InputError(f"{path} is not {_EXPERIMENT}: it names no primary images.")

    documents = _fields(local_file(path.parent, primary))
    fovs = _numbered(list(documents))
    notes, others = [], {}
    for name, file in images.items():
        try:
            found = _fields(local_file(path.parent, file))
            others[name] = {fov: found[label] for label, fov in fovs.items() if label in found}
        except InputError as error:
            notes.append(f"The images called {name} were left out: {error}")
    source = _Source(path, {fov: documents[label] for label, fov in fovs.items()}, others, codebook.bit_names, settings)
    origins = {fov: _origin(document) for fov, document in source.primary.items()}
    return build_experiment(path.parent.name, source, origins, codebook.bit_names, stage, notes)


def _fields(path: Path) -> dict[str, Path]:
    """The list of tiles of each field, by the field's name."""
    manifest = read_json(path, "a SpaceTx manifest")
    if "tiles" in manifest:
        return {"fov_000": path}
    if not isinstance(manifest.get("contents"), dict) or not manifest["contents"]:
        raise InputError(f"{path} is not a SpaceTx manifest: it lists no fields under `contents`.")
    return {name: local_file(path.parent, file) for name, file in manifest["contents"].items()}


def _numbered(labels: list[str]) -> dict[str, int]:
    numbers = {label: int(match[1]) for label in labels if (match := re.search(r"(\d{1,9})\D*$", label[-100:]))}
    if len(set(numbers.values())) == len(labels):
        return numbers
    return {label: index for index, label in enumerate(sorted(labels, key=natural_key))}


def _origin(document: Path) -> tuple[float, float] | None:
    with suppress(InputError):  # loading that field will say what is wrong
        tile = next(iter(_read_tiles(document).values()))[0]
        if tile.x and tile.y:
            return min(tile.x), min(tile.y)
    return None


def _read_tiles(path: Path) -> _Tiles:
    document = read_json(path, _TILES)
    tiles: dict[tuple[int, ...], _Tile] = {}
    with reading(path, _TILES):
        check_limit(path, len(document["tiles"]), MAX_PLANES, "tiles")
        for tile in document["tiles"]:
            index = tuple(int(tile["indices"].get(axis, 0)) for axis in "rcz")
            if index in tiles:
                raise InputError(f"{path} lists two tiles for round {index[0]}, channel {index[1]} and z {index[2]}.")
            spans = (_span(tile.get("coordinates") or {}, axis) for axis in "xyz")
            tiles[index] = _Tile(local_file(path.parent, tile["file"]), *spans)
    if not tiles:
        raise InputError(f"{path} lists no tiles; check that the experiment was written whole.")
    grouped: _Tiles = {}
    for round_, colour, z in sorted(tiles):
        grouped.setdefault((round_, colour), []).append(tiles[round_, colour, z])
    return grouped


def _span(coordinates: Mapping[str, Any], axis: str) -> tuple[float, ...]:
    span = coordinates.get(axis + "c", coordinates.get(axis, []))
    values = tuple(map(float, span if isinstance(span, list) else [span]))
    return values if all(abs(value) < float("inf") for value in values) else ()


@dataclass(frozen=True, eq=False)
class _Source:
    path: Path
    primary: Mapping[int, Path]
    others: Mapping[str, Mapping[int, Path]]
    bit_names: tuple[str, ...]
    settings: InputSettings

    def files(self, fov: int) -> list[Path]:
        documents = [self.primary[fov], *(found[fov] for found in self.others.values() if fov in found)]
        files = [self.path, *documents]
        for document in documents:
            with suppress(InputError):
                files += [tile.path for tiles in _read_tiles(document).values() for tile in tiles]
        return files

    def channels(self, fov: int) -> Channels:
        tiles = _read_tiles(self.primary[fov])
        places = self._places(self.primary[fov], tiles)
        rounds = {round_: index for index, round_ in enumerate(sorted({round_ for round_, _ in places}))}

        def channel(place: tuple[int, int], stack: list[_Tile], name: str) -> Channel:
            source = stack[0].path.name + (f" and {len(stack) - 1} more" if len(stack) > 1 else "")
            round_ = rounds.setdefault(place[0], len(rounds))
            return Channel([_plane(tile.path) for tile in stack], round_, str(place[1]), source, name)

        bits = [channel(place, tiles[place], "") for place in places]
        stains = [channel(place, tiles[place], f"channel {place[1]}") for place in tiles if place not in places]
        beads = {}
        for name, documents in self.others.items():
            found = _read_tiles(documents[fov]) if fov in documents else {}
            several = len({colour for _, colour in found}) > 1
            for place, stack in found.items():
                stain = channel(place, stack, f"{name} {place[1]}" if several else name)
                if is_beads(name) and stain.round not in beads:
                    beads[stain.round] = stain
                else:
                    stains.append(stain)

        first = tiles[places[0]]
        pixel = (max(first[0].x) - min(first[0].x)) / bits[0].planes[0].shape[1] if first[0].x else 0.0
        z = [sum(tile.z) / len(tile.z) for tile in first if tile.z]
        ascending = len(z) == len(first) and z == sorted(set(z))
        return reordered(Channels(bits, stains, beads, pixel, tuple(z) if ascending else None), self.settings)

    def _places(self, document: Path, tiles: _Tiles) -> list[tuple[int, int]]:
        """The round and channel of each bit: as the codebook names them, or else round after round."""
        named = rounds_and_colours(self.bit_names)
        if named and set(named) <= set(tiles):
            return named
        rounds, colours = (sorted({place[axis] for place in tiles}) for axis in (0, 1))
        if len(tiles) == len(self.bit_names):
            return list(tiles)
        lacking = [f"round {r} channel {c}" for r in rounds for c in colours if (r, c) not in tiles]
        raise InputError(
            f"The codebook has {len(self.bit_names)} bits, but {document} has {len(tiles)} images, in {len(rounds)} "
            f"rounds of {len(colours)} channels{f', without {listed(lacking)}' if lacking else ''}; "
            "check that the two belong together."
        )


def _plane(path: Path) -> Plane:
    image = read_images(path, pages_only=True)[0]
    if image.count != 1:
        raise InputError(f"{path} has {image.count} planes, and a SpaceTx tile must have one.")
    return image.plane(0)
