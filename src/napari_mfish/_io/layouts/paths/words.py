"""What the words of a path suggest that one of its parts counts. Other evidence may outweigh them."""

import re
from collections import Counter
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

from napari_mfish._core.reading import PartRole
from napari_mfish._io.layouts.paths.pieces import is_number

# Words that mean one thing in any laboratory.
_SURE_WORDS: dict[PartRole, str] = {
    "fov": "fov field fld pos position tile site well scene xy multipoint",
    "round": "round rnd cycle cyc hyb hybridization hybridisation",
    "colour": "channel chan ch colour color wavelength wave dye laser filter",
    "z": "z zplane zpos zslice zstep",
}
# Words that one microscope uses for this, and another for that.
_LOOSE_WORDS: dict[PartRole, str] = {
    "fov": "f s m p x y row col column series stage point region roi area sample tilescan",
    "round": "r h t time timepoint base seq ligation",
    "colour": "c w",
    "z": "p plane slice depth focus",
}
_DYE = re.compile(
    r"(?<![a-z])(cy[2-7]|(af|alexa|atto|cf|dylight)\D{0,7}\d{3}|texas|"
    r"(fam|fitc|tritc|txr|rox|[gry]fp|red|green|blue)(?![a-z]))",
    re.IGNORECASE,
)
_WELL_ROW = re.compile("[A-P]")  # of a plate with up to 384 wells
_WELL = re.compile("[A-P][0-9]{1,2}")
_WAVELENGTHS = range(340, 851)  # nanometres, from the ultraviolet to the near infrared
_LEAST_WAVELENGTH_STEP = 10  # nanometres between two channels; numbers that lie closer count something
_LEAST_GLUED_WORD = 4  # letters; a shorter word, such as ch, ends many another


class Hint(NamedTuple):
    roles: frozenset[PartRole]
    is_sure: bool
    evidence: str  # in a few words


def last_word(text: str) -> str:
    """The word that `text` ends in, before at most one mark. Capitals start words, as in MMStackPos."""
    match = re.search(r"([A-Z]?[a-z]+|[A-Z]+)[-_ =.#]?$", text)
    return match[1] if match else ""


def hint_of_word(word: str) -> Hint | None:
    """From the word before a number."""
    key = word.lower()
    evidence = f'follows "{word}"'
    for role, words in _SURE_WORDS.items():
        if any(key == each or (len(each) >= _LEAST_GLUED_WORD and key.endswith(each)) for each in words.split()):
            return Hint(frozenset([role]), True, evidence)
    roles = {role for role, words in _LOOSE_WORDS.items() if key in words.split()}
    if _WELL_ROW.fullmatch(word) and not roles:
        roles.add("fov")
    return Hint(frozenset(roles), False, evidence) if roles else None


def hint_of_values(values: Sequence[str]) -> Hint | None:
    """From a part's own distinct values, such as dyes, wells, or Round1, Round2 and Anchor."""
    colour: frozenset[PartRole] = frozenset(["colour"])
    if all(map(is_number, values)):
        return Hint(colour, True, "are wavelengths") if values[1:] and _are_wavelengths(values) else None
    if set("ACGT") <= {value.upper() for value in values} and "B" not in values:
        return Hint(colour, True, "are the bases")
    if 2 * sum(map(is_dye, values)) >= len(values):
        return Hint(colour, True, "are dyes")
    if all(_WELL.fullmatch(value) or _WELL_ROW.fullmatch(value) for value in values):
        return Hint(frozenset(["fov"]), False, "look like wells")
    [(word, count)] = Counter(last_word(re.sub("([0-9]+|[A-Z])$", "", value)) for value in values).most_common(1)
    return hint_of_word(word) if 2 * count > len(values) else None


def is_dye(name: str) -> bool:
    return _DYE.search(name) is not None


def _are_wavelengths(values: Sequence[str]) -> bool:
    numbers = sorted(map(int, values))
    steps = {higher - lower for lower, higher in pairwise(numbers)}
    is_even = len(numbers) > 2 and len(steps) == 1  # as a stage's steps are, and no set of lasers
    return all(number in _WAVELENGTHS for number in numbers) and min(steps) >= _LEAST_WAVELENGTH_STEP and not is_even
