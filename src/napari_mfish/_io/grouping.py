"""Items that share a key, such as the rows of one gene or the files of one field."""

from collections import Counter, defaultdict
from collections.abc import Hashable, Iterable
from typing import TypeVar

Key = TypeVar("Key", bound=Hashable)


def indices_by(keys: Iterable[Key]) -> dict[Key, list[int]]:
    """The indices at which each key stands, with the keys in the order of their first appearance."""
    indices = defaultdict(list)
    for index, key in enumerate(keys):
        indices[key].append(index)
    return dict(indices)


def mostly(verdicts: Iterable[bool]) -> bool:
    counts = Counter(verdicts)
    return counts[True] > counts[False]
