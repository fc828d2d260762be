"""Looks at a field or two, to settle for all of them which images hold no bit."""

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import compress
from typing import NamedTuple

from napari_mfish._core.errors import InputError
from napari_mfish._core.reading import Alternative, UnclearLayout
from napari_mfish._io.grouping import indices_by
from napari_mfish._io.layouts.channels import Channel
from napari_mfish._io.layouts.loose.source import LooseSource, lacks
from napari_mfish._io.layouts.stacks.bits import arrange, as_far_as_read, is_settled, key_of_channel
from napari_mfish._io.layouts.stacks.extras import Extras, find_extras
from napari_mfish._io.layouts.stacks.oddities import Comparison, Looks
from napari_mfish._io.layouts.stacks.selection import by_round, options_for
from napari_mfish._io.layouts.stacks.splitting import Found
from napari_mfish._io.messages import listed
from napari_mfish._io.wording import offered

_FIELDS_LOOKED_AT = 4  # since the first may hold no tissue, or a damaged file
_LEAST_COLOURS = 3  # among which one can stand out


class _Seen(NamedTuple):
    fov: int
    found: Found
    extras: Extras


def settled(source: LooseSource, gaps: Sequence[str], looks: Looks) -> tuple[LooseSource, list[str]]:
    """The source that knows its extras, and notes. `gaps` are the names of files that every field seems to lack."""
    try:
        seen = _look_for_extras(source, looks)
        if seen is None:
            return source, []
        bits = arrange(seen.found, source.scheme, source.name_of(seen.fov), seen.extras.keys).bits
    except UnclearLayout as error:
        if not gaps:
            raise
        message = str(error).partition("\n")[0]  # without the offers, which would fill the gap with a stain
        raise UnclearLayout(
            f"{listed(gaps)} {'seem' if gaps[1:] else 'seems'} to be missing. {message}", error.reading
        ) from None

    settings = source.scheme.settings
    if not (settings.bit_order or settings.channels.strip() or is_settled(seen.found, source.scheme)):
        if gaps and not settings.rounds.strip() and _fills_a_gap(bits, source, looks):
            raise lacks(source.name, gaps)
        _refuse_a_stain(bits, seen.found, source, looks)
    notes = [*seen.extras.notes]
    if gaps:
        notes.append(f"There is no {listed(gaps)}; if one was imaged for the code, the bits after it are misplaced.")
    return replace(source, extras=seen.extras.keys, bits=frozenset(map(key_of_channel, bits))), notes


def _look_for_extras(source: LooseSource, looks: Looks) -> _Seen | None:
    """In the first field that shows them clearly. None if no field can be read."""
    whole = [fov for fov, own in source.fields.items() if not own.missing] or list(source.fields)
    refusal = None
    unseen = None
    for fov in whole[:: math.ceil(len(whole) / _FIELDS_LOOKED_AT)]:
        try:
            found = source.fields[fov].found(source.scheme)
            extras = find_extras(found, source.scheme, source.name_of(fov), looks)
        except UnclearLayout as error:
            refusal = refusal or error
        except InputError:
            continue  # loading that field will say what is wrong
        else:
            if extras.were_seen:
                return _Seen(fov, found, extras)
            unseen = unseen or _Seen(fov, found, extras)
    if refusal:
        raise refusal
    return unseen


def _fills_a_gap(bits: Sequence[Channel], source: LooseSource, looks: Looks) -> bool:
    """Whether the count is right only because a stain or another round stands in for what is missing."""
    wanted = source.scheme.colours_per_round()
    rounds = list(by_round(bits).values())
    if wanted and wanted != list(map(len, rounds)):
        return True
    if not looks.show_spots(bits):
        return False
    comparison = Comparison(bits, looks)
    colours = [[bits[index] for index in same] for same in indices_by(bit.label for bit in bits).values()]
    # Two bits may well share few spots by chance, but then their round is still found among the others.
    groups = [*colours, *rounds] if comparison.registered.matched < len(rounds) else colours
    is_odd = any(all(bit in comparison.oddities for bit in group) for group in groups)
    return is_odd or bool(comparison.is_like_its_round.any())


def _refuse_a_stain(bits: Sequence[Channel], found: Found, source: LooseSource, looks: Looks) -> None:
    """A channel that in every round shows shapes, and neither spots nor the other rounds' molecules, holds no bits."""
    rounds = list(by_round(bits).values())
    try:
        if len(rounds) < 2 or len(rounds[0]) < _LEAST_COLOURS or not looks.lack_contrast(rounds[0]).any():
            return
        comparison = Comparison(bits, looks)
        is_stain = comparison.has_no_spots & comparison.is_unshared
    except InputError:
        return  # loading that field will say what is wrong
    is_lit = source.scheme.words.sum(axis=0) > 0
    for label, same in indices_by(bit.label for bit in bits).items():
        has_shapes = all(looks.at(bits[index]).has_shapes for index in same)
        if len(same) == len(rounds) and has_shapes and is_stain[same].all() and is_lit[same].any():
            alternatives = [Alternative("To decode it all the same:", options_for(bits, found.channels))]
            message = (
                f"Channel {label} of {source.name} looks like a stain in every round, and without it the codebook's "
                f"{len(bits)} bits have too few images; check that no channel is missing.{offered(alternatives)}"
            )
            raise UnclearLayout(
                message, as_far_as_read(list(compress(bits, ~is_stain)), found, source.scheme), alternatives
            )
