"""The limits of the checks, each with its unit and its reason. `benchmarks/verdicts.py` tries them on damaged data."""

WARNING_LEVEL = 0.005  # the probability that sampling alone takes a count so far past its limit

# The fit's sample
DEAD_FEWEST_USES = 10  # calls that should light a bit, for it to be judged
LEAST_CALLED_SHARE = 0.03  # of the peaks; noise alone gives fewer calls

# The codebook
LEAST_EXACT_SHARE = 0.8  # of the clear spots, which spell a codeword when the codebook is right
HIGHEST_BLANK_RATE = 0.25  # five times the field's usual aim
CLEAR_GAP = 2.5  # a clear spot's weakest lit bit over its brightest dark bit
CLEAR_EVENNESS = 0.25  # its weakest over its brightest lit bit
CLEAR_FLUX = 0.4  # gains, in its weakest lit bit
CLEAR_SIGNAL = 3.0  # standard deviations, in each lit bit
CLEAR_SCATTER = 0.45  # widths by which a lit bit may lie off their centre; two overlapping molecules differ by more

# Missing parts of a round
NOTED_BUBBLE = 0.02  # of a field; a smaller one changes no count
BUBBLE = 0.25  # of a field; a smaller one is decoded around, and is only noted
OUT_OF_VIEW = 0.2  # of a field; ordinary drift takes less

# The run
OVERLAP = 0.6  # of a field's area: far more than a stage is ever set to
