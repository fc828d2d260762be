"""A new codebook for a list of genes."""

from collections.abc import Sequence
from itertools import count, islice
from pathlib import Path

import numpy as np

from napari_mfish._core.arrays import Bools
from napari_mfish._core.codebook import Codebook
from napari_mfish._core.errors import InputError
from napari_mfish._core.progress import Progress, silent
from napari_mfish._design.codes.construction import constant_weight_code, minimum_distance, most_words
from napari_mfish._design.inputs import MOST_WORDS, Design, Fit, PathLike, RateSource, channel_for
from napari_mfish._design.options import MOST_BITS, PAPER_FALLOUT, PAPER_FALSE_ALARM, CodeOptions
from napari_mfish._io.tables.priors import read_abundances
from napari_mfish._io.wording import counted


def draft_design(
    genes: PathLike,
    code: CodeOptions,
    false_alarm: RateSource | None,
    fallout: RateSource | None,
    fit: Fit | None = None,
    *,
    readouts: Sequence[str] = (),
    seed: int = 0,
    progress: Progress = silent,
) -> Design:
    """The genes on random words of a new code, with the spare words as blanks.

    Parameters
    ----------
    genes
        A table of genes and abundances, in any unit.
    code
        The length, weight and distance of the code, and its fewest blanks.
    false_alarm, fallout
        The probability that a 0 is read as 1, and a 1 as 0: one for all bits, or (bits,). None takes it from `fit`,
        or without one from the paper.
    fit
        The model of a decoded run.
    readouts
        A name for each bit. Their number sets the length where `code` does not.
    seed
        Of the random assignment.
    progress
        Called before each length that is tried.
    """
    path = Path(genes).expanduser()
    table = read_abundances(path)
    words = _words(len(table.names), code, code.bits or len(readouts), progress)
    size, bits = words.shape
    if readouts and not (len(readouts) == len(set(readouts)) == bits and all(readouts)):
        raise InputError(f"The code has {bits} bits, so it needs {bits} readout names, all different.")
    if size > MOST_WORDS:
        raise InputError(f"{bits} bits give {size:,} words, and the designer takes {MOST_WORDS:,}; use fewer bits.")
    if size > 1 and (found := minimum_distance(words)) < code.distance:
        raise RuntimeError(f"The code that was built has distance {found}, not {code.distance}.")

    spare = size - len(table.names)
    codebook = Codebook(
        names=(*table.names, *_blank_names(spare, taken=set(table.names))),
        words=np.random.default_rng(seed).permutation(words),
        bit_names=tuple(readouts) or tuple(f"bit{bit + 1:02}" for bit in range(bits)),
        ids=(*table.ids, *[""] * spare),
    )
    if fit is None:
        false_alarm = PAPER_FALSE_ALARM if false_alarm is None else false_alarm
        fallout = PAPER_FALLOUT if fallout is None else fallout
    channel = channel_for(codebook.bit_names, false_alarm, fallout, fit)
    return Design(codebook, np.append(table.values, np.zeros(spare)), channel, (path,))


def describe_code(codebook: Codebook) -> str:
    """A sentence on the size, length, weight and distance of a constant-weight code."""
    size, bits = codebook.words.shape
    distance = f", with a verified distance of {minimum_distance(codebook.words)}" if size > 1 else ""
    return f"{counted(size, 'word')} of {bits} bits and weight {codebook.words[0].sum()}{distance}."


def _blank_names(number: int, taken: set[str]) -> list[str]:
    names = (f"Blank-{index}" for index in count(1))
    return list(islice((name for name in names if name not in taken), number))


def _words(genes: int, code: CodeOptions, bits: int, progress: Progress) -> Bools:
    """(words, bits) a code with room for the genes and the blanks. `bits` of 0 takes the shortest."""
    needed = genes + code.blanks
    wanted = counted(genes, "gene")
    if code.blanks:
        wanted += f" and {counted(code.blanks, 'blank')}"
    if code.distance > 2 * code.weight:
        raise InputError(f"Words of weight {code.weight} differ in at most {2 * code.weight} bits; lower the distance.")
    if needed > MOST_WORDS:
        raise InputError(f"The designer takes {MOST_WORDS:,} words, too few for {wanted}; list only the panel's genes.")
    if 0 < bits < code.weight:
        raise InputError(f"A word of {counted(bits, 'bit')} cannot light {code.weight}; give more bits.")

    def build(length: int) -> Bools:
        progress(0.0, f"Building a code of {length} bits")
        return constant_weight_code(length, code.weight, code.distance)

    if bits and len(asked := build(bits)) >= needed:
        return asked
    lengths = range(max(bits + 1, code.weight), MOST_BITS + 1)
    possible = (length for length in lengths if most_words(length, code.weight, code.distance) >= needed)
    enough = next((words for words in map(build, possible) if len(words) >= needed), None)
    shape = f"weight {code.weight} and distance {code.distance}"
    if enough is None:
        raise InputError(f"No code of {shape} was found for {wanted} within {MOST_BITS} bits; raise the weight.")
    if bits:
        raise InputError(
            f"{bits} bits give {counted(len(asked), 'word')} of {shape}, too few for {wanted}; "
            f"{enough.shape[1]} bits would do, with {len(enough):,}."
        )
    return enough
