"""Says how a field's images were read: in a sentence, and image by image."""

from collections import Counter
from collections.abc import Sequence

from napari_mfish._core.reading import FoundImage, ImageRole, Reading
from napari_mfish._io.images.volumes import UPRIGHT, Orientation, PlaneStack
from napari_mfish._io.layouts.channels import Channel, Channels
from napari_mfish._io.messages import listed
from napari_mfish._io.wording import counted

_MOST_STAINS_NAMED = 3


def describe(channels: Channels, bit_names: Sequence[str], fields: int, orientation: Orientation) -> Reading:
    """`channels` are those of one of the fields."""
    places: Counter[str] = Counter()
    images = []
    for name, bit in zip(bit_names, channels.bits, strict=True):
        images.append(found_image(bit, "bit", name, places[_round_label(bit)], orientation))
        places[_round_label(bit)] += 1
    images += [found_image(stain, "stain", stain.name, None, orientation) for stain in channels.stains]
    images += [found_image(beads, "beads", "beads", None, orientation) for beads in channels.beads.values()]
    every_channel = [*channels.bits, *channels.stains, *channels.beads.values()]
    return Reading(_sentence(channels, fields), _in_order(images, every_channel))


def found_image(
    channel: Channel, role: ImageRole, name: str = "", colour: int | None = None, orientation: Orientation = UPRIGHT
) -> FoundImage:
    label = channel.label or (channel.colour if role == "bit" else name) or "0"
    volume = PlaneStack(channel.planes, orientation)
    return FoundImage(_round_label(channel), label, role, name, channel.source, volume, colour)


def _round_label(channel: Channel) -> str:
    return channel.round_label if channel.label else str(channel.round)


def _in_order(images: Sequence[FoundImage], channels: Sequence[Channel]) -> tuple[FoundImage, ...]:
    """As stored, except that the code's rounds take each other's places so as to follow the codebook."""
    ranks = sorted(range(len(images)), key=lambda index: (channels[index].number or 0, channels[index].round))
    stored = [images[index] for index in ranks]
    of_code = dict.fromkeys(image.round for image in images if image.role == "bit")
    following = iter(of_code)
    rounds = [next(following) if label in of_code else label for label in dict.fromkeys(each.round for each in stored)]
    return tuple(sorted(stored, key=lambda image: rounds.index(image.round)))


def _sentence(channels: Channels, fields: int) -> str:
    colours = Counter(bit.round for bit in channels.bits)
    fewest = min(colours.values())
    most = counted(max(colours.values()), "colour")
    in_each = most if fewest == max(colours.values()) else f"{fewest} to {most}"
    planes = counted(len(channels.bits[0].planes), "z plane")
    stains = list(dict.fromkeys(stain.name for stain in channels.stains))
    besides = ["bead images"] if channels.beads else []
    if len(stains) > _MOST_STAINS_NAMED:
        besides.append(counted(len(stains), "stain"))
    elif stains:
        besides.append(f"{listed(stains)} as {'stains' if stains[1:] else 'a stain'}")
    with_others = f", with {', and '.join(besides)}" if besides else ""
    rounds = counted(len(colours), "round")
    return f"Read as {counted(fields, 'field')} of {rounds}, each of {in_each} in {planes}{with_others}."
