"""Finds a named field, such as the well `B3 Tile-1`, where a user has written its name another way."""

import re
from collections.abc import Mapping

from napari_mfish._io.grouping import indices_by


class FieldFinder:
    """Case, separators and leading zeros make no difference: `b03_tile1` is `B3 Tile-1`."""

    def __init__(self, names: Mapping[int, str]) -> None:
        fovs = list(names)
        places = indices_by(map(_parts, names.values()))
        self._fovs = {parts: [fovs[index] for index in indices] for parts, indices in places.items()}
        self._lengths = sorted({len(parts) for parts in places if parts}, reverse=True)

    def named(self, text: str) -> list[int]:
        """The fields that have this name."""
        return self._fovs.get(_parts(text), [])

    def named_within(self, text: str) -> list[int]:
        """The fields that have the longest name which is a part of the text, as in `B3_Tile-1_masks`."""
        parts = _parts(text)
        for length in self._lengths:
            stretches = dict.fromkeys(parts[start : start + length] for start in range(len(parts) - length + 1))
            if found := [fov for stretch in stretches for fov in self._fovs.get(stretch, [])]:
                return found
        return []


def _parts(text: str) -> tuple[str, ...]:
    """Its words and its numbers."""
    return tuple(part.lstrip("0") or "0" for part in re.findall(r"\d+|[^\W\d_]+", text.casefold()))
