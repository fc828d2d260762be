"""What the name of a file, layer or channel says about the image."""

import re

_BEADS = re.compile(r"(?<![a-z])(beads?|fiducials?)(?![a-z])", re.IGNORECASE)
_STAINS = (
    "dapi|hoechst|nucle(?:i|us|ar)|poly[-_ ]?d?[ta]|anchor|membrane|wga|cellbound[0-9]*|brightfield|"
    "masks?|labels|segmentation"
)
_STAIN = re.compile(rf"(?<![a-z])({_STAINS})(?![a-z])", re.IGNORECASE)
_NUMBERED = {
    "field": "fov|field|pos|position|tile|site|f",
    "round": "round|rnd|cycle|cyc|hyb|r|h",
    "colour": "channel|colou?r|ch|c",
    "z": "zplane|plane|slice|z",
}


def is_beads(name: str) -> bool:
    return _BEADS.search(name) is not None


def role_word(name: str) -> str:
    """The word that marks an image as beads or a stain; empty for what may be a bit."""
    match = _BEADS.search(name) or _STAIN.search(name)
    return match[1] if match else ""


def role_words(name: str) -> list[str]:
    """All such words, with the one that `role_word` would give last."""
    return [*reversed(_STAIN.findall(name)), *reversed(_BEADS.findall(name))]


def number_in(name: str, what: str) -> int | None:
    """The number that a name such as `fov3_round10_ch2.tif` gives for `what`: "field", "round", "colour" or "z"."""
    found = re.findall(_numbered(what), name)
    return int(found[-1]) if found else None


def without_number(name: str, *whats: str) -> str:
    """The name without these numbers and the words before them."""
    for what in whats:
        name = re.sub(_numbered(what), "", name)
    return name


def _numbered(what: str) -> str:
    return rf"(?i)(?<![a-z])(?:{_NUMBERED[what]})[-_ ]?([0-9]{{1,9}})"
