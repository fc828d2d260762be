"""The arrays that the kernels of every back end share, and the constants of the likelihood."""

from typing import Any, NamedTuple

from napari_mfish._core import nodes

NODE_STEP = nodes.NODE_STEP

Array = Any  # a C-contiguous NumPy or CuPy array, float32 unless it holds indices, which are int32

# Columns of Molecules.state. EXISTS weighs the words against no molecule. CLUTTERED and the CANDIDATES
# posteriors from CHANCE on weigh clutter too.
Y, X, WIDTH, EXISTS, BRIGHTNESS, CLUTTERED, CHANCE = range(7)
CANDIDATES = 3
STATE_COLUMNS = CHANCE + CANDIDATES

# Rows of Molecules.bits.
LIGHT = 0  # the flux that the molecule explains, in camera counts
SLACK = 1  # the share of a change in that light that the molecule would take up
DOUBT = 2  # the variance of that light that comes from not knowing the word
VALUE = 3  # the flux measured without the neighbours' light, in units of the bit's gain
VARIANCE = 4
OFFSET_Y, OFFSET_X = 5, 6  # where the bit's light is centred, from the molecule
LIT = 7  # the probability that the molecule lights the bit
BIT_ROWS = 8

# Rows of Likelihood.per_bit. OFF_WEIGHT is the first of the weights of the off density's components.
GAIN, NOISE_SCALE, DROPOUT, GLOW, OFF_WEIGHT = range(5)
WIDE_NOISE = 4.0  # variance of the off density's second component, relative to the first
STRAY_SCALES = (0.08, 0.3, 1.0)  # its other components, in units of a typical molecule's flux
OFF_COMPONENTS = 2 + len(STRAY_SCALES)

# Entries of Likelihood.shared. A word that cannot reach the NEGLIGIBLE share of the posterior is skipped.
BIT_SPREAD, BRIGHTNESS_SPREAD, JITTER, TYPICAL_WIDTH, WIDTH_SPREAD, WEIGHT, CLUTTER, NEGLIGIBLE = range(8)
SHARED_ENTRIES = NEGLIGIBLE + 1

GRID_POINTS = 8  # brightness is integrated over a geometric grid, which fills a narrow CPU vector
GRID_STEP, GRID_CENTRE = 0.3, 3
STUDENT_PEAKS = {3: 0.36755, 7: 0.38499, 15: 0.39235}  # density at zero, by degrees of freedom
MISFIT = 0.1  # the share of a spot's light that a Gaussian does not describe
FAINT = 0.08  # what is left of a bit that drops out
GLOW_DOUBT = 8.0  # squared standard errors at which half of the measured autofluorescence is believed
GLOW_MISFIT = 0.3  # the share of autofluorescence that does not follow its usual pattern over the bits
CLUTTER_DIMNESS, CLUTTER_SPREAD = -0.7, 0.4  # its log brightness, against a molecule's: the shift and the added spread
STRAY_SPREAD = 1.2  # variance of a stray's offset, in squared spot widths
NARROWEST, WIDEST = 0.6, 2.2  # limits on a molecule's width, relative to the typical one
REACH = 2.7  # a spot ends this many widths from its centre
FURTHEST = 12.0  # squared distance of a neighbour that counts, over the sum of the two squared widths
TWIN = 1.8  # a new peak within this many widths of a molecule with its word is a part of that molecule
BLIND = 100.0  # variance, in gains, beyond which a bit was not seen
GONE = 0.01  # a molecule less likely than this is dropped
WORD_GROUP = 8  # the words in a narrow CPU vector


class Likelihood(NamedTuple):
    """The noise model and the hypotheses. The words are padded to a multiple of WORD_GROUP with rates of 0."""

    shared: Array
    per_bit: Array  # (OFF_WEIGHT + OFF_COMPONENTS, bits)
    lit: Array  # (largest weight, words) the bits that each word lights, padded with the number of bits
    rates: Array  # molecules of each word per pixel; for a table of spots, prior odds against no molecule
    clutter: (
        Array  # (kinds, bits) the chance that a spot of each kind of clutter lights each bit; CLUTTER is their rate
    )


class Molecules(NamedTuple):
    state: Array  # (molecules, STATE_COLUMNS)
    words: Array  # (molecules, CANDIDATES) best first, -1 where there are fewer
    bits: Array  # (molecules, BIT_ROWS, bits)


class Cells(NamedTuple):
    """A square grid over a tile. Molecules are sorted by cell: cell c holds starts[c]:starts[c + 1]."""

    starts: Array
    rows: int
    columns: int
    size: int
