"""The limits of the checks, each with its unit and its reason. `benchmarks/verdicts.py` tries them on damaged data."""

WARNING_LEVEL = 0.005  # the probability that sampling alone takes a count so far past its limit

# The fit's sample
DEAD_FEWEST_USES = 10  # calls that should light a bit, for it to be judged
LEAST_CALLED_SHARE = 0.03  # of the peaks; noise alone gives fewer calls
SPOT_WIDTH = 2.85  # pixels; sharp optics give 1 to 1.5, and up to 2.75 on a camera with fine pixels
GREY_STEP = 0.1  # of a molecule's peak; with coarser steps, the background's own steps look like spots

# The codebook
HIGHEST_BLANK_RATE = 0.25  # five times the field's usual aim
MENDED_SPELLING = 1.2  # times as many clear spots spell a word, for another order to be proved by its own fit

# A field. Shares are of its likely calls, and each limit is widened by what sampling explains.
STANDARD_ERRORS = 3.0  # since an experiment may have a thousand fields
SPARE_COUNTS = 2  # on top of those, where counts are too few to be normal
FAILING_SHARE = 0.25  # of the calls that are wrong, or of the molecules that are lost: a fail, and not a check
CHANCE_FACTOR = 1.2  # times the expected FDR. The count reads up to a third low where there are many false calls,
CHANCE_MARGIN = 0.03  # so these two stand for twice the expected FDR plus 0.05
CHANCE_STANDARD_ERRORS = 1.0  # a field near its limit is counted again in more windows
REPEATS = 0.03  # transcription sites and granules hold a few percent of the molecules
AUTOFLUORESCENCE = 0.015  # the count finds about half of such calls
DROPOUT = 0.25  # of the molecules that should light a bit; three times the paper's fallout rate
USUAL_DROPOUT = 0.15  # the most that a sound experiment has in every bit
PATCH_DROPOUT = 0.2  # which is tolerated in a part of a field, however good the rest
PATCH_PIECES = 0.15  # of the molecules there, likewise
PATCH_EVIDENCE = 14.0  # log likelihood ratio; thousands of squares are tried in each field
SCATTERED = 0.025  # twice what a sound field has
PIECES = 0.06  # of the molecules, beyond those that drop-outs explain
PIECES_FACTOR = 2.0  # on the latter, since a dim molecule loses its bits together
STRAIN = 0.11  # a gel that swells unevenly gives up to 0.08
LOCAL_STRAIN = 0.045  # above the field's median; a tear strains one strip and leaves the rest
FAILING_BITS = 0.25  # share of the bits that are dead; no code in use corrects so many
FOREIGN_SPOTS = 0.06  # in crowded tissue, overlapping molecules give half as many

# Missing parts of a round
NOTED_BUBBLE = 0.02  # of a field; a smaller one changes no count
BUBBLE = 0.25  # of a field; a smaller one is decoded around, and is only noted
ROUNDS_IN_BUBBLE = 2  # that may be dark in one place; with more, the tissue itself is gone
SPOTS_IN_BUBBLE = 1.0  # of the other bits' bright pixels; with more, the round is stained there and out of register
SPOTS_IN_FIRST_ROUND = 0.5  # it has not faded against the strays, and all positions are given in its frame
OUT_OF_VIEW = 0.2  # of a field; ordinary drift takes less

# The run
OVERLAP = 0.6  # of a field's area: far more than a stage is ever set to
FAILING_FIELDS = 0.25  # share of the fields; where fewer fail, the run is to be checked and they can be left out
CHECKED_FACTOR = 1.6  # times the expected FDR,
CHECKED_MARGIN = 0.04  # plus this: the most that all checks together count in a healthy run
EXPECTED_FDR = 0.15  # at q of 0.5 or more; a run that is so unsure is seldom right about how unsure it is
ON_CAMERA = 0.01  # of the calls; drift scatters a speck's calls, so the count reads low
COMPARED_FIELDS = 12  # whose calls are laid over each other
LEAST_CORRELATION = 0.3  # of ranks; published counts reach 0.7 to 0.9 against bulk RNA-seq
