"""Looks at a field or two, to settle for all of them which images hold no bit."""

from collections.abc import Sequence
from dataclasses import replace

from napari_mfish._core.errors import InputError
from napari_mfish._core.reading import UnclearLayout
from napari_mfish._io.layouts.channels import Channel
from napari_mfish._io.layouts.loose.bits import arrange, key_of_channel
from napari_mfish._io.layouts.loose.extras import Extras, Looks, find_extras, stain_among
from napari_mfish._io.layouts.loose.selection import by_round
from napari_mfish._io.layouts.loose.source import LooseSource, lacks
from napari_mfish._io.layouts.loose.splitting import Found
from napari_mfish._io.messages import listed

_FIELDS_LOOKED_AT = 4  # since the first may hold no tissue, or a damaged file


def settled(source: LooseSource, gaps: Sequence[str], looks: Looks) -> tuple[LooseSource, list[str]]:
    """The source that knows its extras, and notes. `gaps` are the names of files that every field seems to lack."""
    whole = [fov for fov, own in source.fields.items() if not own.missing] or list(source.fields)
    refusal = None
    outcome: tuple[int, Found, Extras] | None = None
    for fov in whole[:: -(-len(whole) // _FIELDS_LOOKED_AT)]:
        try:
            found = source.fields[fov].found(source.scheme)
            extras = find_extras(found, source.scheme, source.name_of(fov), looks)
        except UnclearLayout as error:
            refusal = refusal or error
            continue
        except InputError:
            continue  # loading that field will say what is wrong
        if extras.were_seen or not (outcome or refusal):
            outcome = (fov, found, extras)
        if extras.were_seen:
            break
    try:
        if refusal and not (outcome and outcome[2].were_seen):
            raise refusal
        if outcome is None:
            return source, []
        fov, found, extras = outcome
        bits = arrange(found, source.scheme, source.name_of(fov), extras.keys).bits
    except UnclearLayout as error:
        raise (_with_gaps(error, gaps) if gaps else error) from None
    if gaps and _fills_a_gap(bits, source, looks):
        raise lacks(source.name, gaps)
    notes = [*extras.notes]
    if gaps:
        notes.append(f"There is no {listed(gaps)}; if one was imaged for the code, the bits after it are misplaced.")
    return replace(source, extras=extras.keys, bits=frozenset(map(key_of_channel, bits))), notes


def _with_gaps(error: UnclearLayout, gaps: Sequence[str]) -> UnclearLayout:
    message = f"{listed(gaps)} {'seem' if gaps[1:] else 'seems'} to be missing. {error}"
    return UnclearLayout(message, error.reading, error.alternatives)


def _fills_a_gap(bits: Sequence[Channel], source: LooseSource, looks: Looks) -> bool:
    """Whether the count is right only because a stain stands in for a missing file."""
    settings = source.scheme.settings
    if settings.bit_order or settings.channels.strip():
        return False
    wanted = source.scheme.colours_per_round()
    counts = list(map(len, by_round(bits).values()))
    return bool(wanted and wanted != counts) or stain_among(bits, looks) is not None
