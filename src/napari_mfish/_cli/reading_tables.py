"""How an input was read, as tables for a terminal."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from napari_mfish._core.reading import FoundImage, Reading
from napari_mfish._io.messages import listed, sized
from napari_mfish._io.wording import numbered_field

if TYPE_CHECKING:
    from napari_mfish._core.experiment import Experiment

_MEANINGS = {"fov": "field", "z": "z plane"}
_MOST_COLUMNS = 12  # channels side by side; with more, each image has a row


def parts_table(reading: Reading) -> str:
    rows = [(part.span, str(part.count), _MEANINGS.get(part.role, part.role), part.evidence) for part in reading.parts]
    return _table([("Part of the path", "Values", "Taken as", "Why"), *rows])


def images_table(reading: Reading) -> str:
    """What each image of a field is, as rounds by channels."""
    rounds = dict.fromkeys(image.round for image in reading.images)
    channels = dict.fromkeys(image.channel for image in reading.images)
    if not 1 < len(channels) <= _MOST_COLUMNS:
        rows = [(image.round, image.channel, _role(image, reading), image.source) for image in reading.images]
        return _table([("Round", "Channel", "Taken as", "Image"), *rows])
    roles = {(image.round, image.channel): _role(image, reading) for image in reading.images}
    grid = [(round_ or "none", *(roles.get((round_, channel), "") for channel in channels)) for round_ in rounds]
    return _table([("Round \\ channel", *channels), *grid])


def fields_line(experiment: "Experiment") -> str:
    fields = listed(numbered_field(fov, experiment.field_names.get(fov, "")) for fov in experiment.origins)
    return f"Fields: {fields}; {sized(experiment.shape)} pixels of {experiment.microns_per_pixel:.4g} µm."


def _role(image: FoundImage, reading: Reading) -> str:
    if image.role != "bit":
        return image.role
    if image.colour is not None and image.colour < len(reading.colours) and reading.colours[image.colour].isalpha():
        return reading.colours[image.colour]
    return image.name or image.role


def _table(rows: Sequence[Sequence[str]]) -> str:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)
