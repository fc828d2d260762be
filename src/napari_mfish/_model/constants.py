"""Every tuning number of the model and of decoding, with its unit and its reason. The kernels read them from here.

A flux "in gains" is divided by its bit's gain, so a typical molecule has a flux of 1 in each bit that it lights.
A "width" is the standard deviation of a spot's Gaussian. A "spread" is the standard deviation of a logarithm.
"""

# ---------------------------------------------------------------------------------------------------------------------
# The paper's mixtures, on the scale asinh(intensity / scale)

ASINH_NOISE = 2.0  # standard deviations of the noise, within which the transform is linear
ASINH_LEAST_SCALE = 0.1  # of a lit intensity, so that a camera without noise still gives a finite scale
MIXTURE_MOST_SPOTS = 4000  # spots; more would not change a two-component fit
MIXTURE_FEWEST_SPOTS = 30  # spots; with fewer, the starting values stand
MIXTURE_POOLING = 150.0  # spots' worth of pull towards what the bits have in common
MIXTURE_FIRST_SIGMA = 0.5  # asinh units; about the width that noise has on this scale
MIXTURE_LEAST_SIGMA = 0.1  # asinh units; keeps a component from collapsing on a few equal values
MIXTURE_LEAST_WEIGHT = 0.01  # share of the spots; a bit that no word lights still has two components
MIXTURE_MOST_STEPS = 10_000  # of EM; out of reach, since each step must gain the tolerance. Two clear groups need ten
MIXTURE_TOLERANCE = 1e-3  # change in the mean log likelihood at which EM stops
MISFIT_RANKS = 1000  # order statistics that are compared with the fit, so the misfit is right to about 0.001
POOR_ERROR_SUM = 0.7  # false-alarm plus fallout rate; at 1 a bit says nothing
POOR_LIT_SHARE = 0.2  # of the lit spots that the prior expects; below it, EM has fitted a few outliers
POOR_MISFIT = 0.1  # gap between the fitted and the observed distribution function, beyond that of sampling
MISFIT_LEAST_SIGMA = 2 * MIXTURE_LEAST_SIGMA  # a narrower component is held wide by that floor, and cannot fit
MISFIT_SAMPLING = 2.0  # over the root of the number of spots: Kolmogorov's limit at a level of about 0.001
LEAST_ERROR_RATE = 1e-15  # stands in for 0, so that a read that no codeword can produce still has a best guess
LEAST_FILTERED_SHARE = 0.1  # of the spots; where the filters leave fewer, all are fitted

# ---------------------------------------------------------------------------------------------------------------------
# The prior over words

CONCENTRATION_RANGE = (0.1, 30.0)  # of the symmetric Dirichlet: from very uneven panels to nearly even ones
CONCENTRATION_STEPS = 26  # values tried, a quarter apart
CONCENTRATION_SPREAD = 1.0  # of its log-normal prior around 1, which decides only where there are few counts
LEAST_ABUNDANCE = 1e-3  # of the median gene's, for a gene that is given as zero: it can still be called

# ---------------------------------------------------------------------------------------------------------------------
# The soft model's densities. Student's t forgives what the model leaves out. The kernels need odd degrees of freedom.

NEAR_NORMAL = 15  # degrees of freedom: for noise, a lit bit's scatter and the brightness
HEAVY_TAILED = 7  # degrees of freedom: for wide noise, and for what is left of a bit that dropped out
STRAY_FREEDOM = 3  # degrees of freedom: a stray may be of any brightness
OFFSET_FREEDOM = 4  # degrees of freedom, even: a neighbour may pull one bit's light aside
WIDE_NOISE = 4.0  # times the noise's variance, where the background is badly known
STRAY_SCALES = (0.08, 0.3, 1.0)  # gains: a stray's rim, a faint stray, and one as bright as a molecule
STRAY_SCATTER = 1.2  # squared widths; the variance of a stray's offset, which is anywhere under the spot
FAINT_SHARE = 0.5  # of the bits that drop out, which keep a little light; the others are like any dark bit
FAINT_FLUX = 0.08  # of the molecule's brightness: what they keep
FAINT_VARIANCE = 0.5  # times that flux squared
LEAST_DENSITY = 1e-12  # per gain; bounds the evidence that one wild value can give
MISSING_VARIANCE = 100.0  # squared gains; a bit with more was not seen

# Brightness is integrated over a geometric grid around the flux of the molecule's weaker bits.
BRIGHTNESS_POINTS = 8  # they fill one narrow CPU vector
BRIGHTNESS_STEP = 0.3  # in the logarithm; about the scatter between a molecule's bits
BRIGHTNESS_CENTRE = 3  # the point that lies on that flux; more lie above, since it is one of the weaker bits
BRIGHTNESS_RANK = 3  # at most 3: that flux is no lower in rank, so that one drop-out and one stray leave it in place
FAINTEST_MOLECULE = 3.0  # standard deviations of the quietest bit; anything fainter is noise
LEAST_BRIGHTNESS = 0.01  # gains; keeps the logarithm finite without noise

DIM_CENTRE = -1.0  # the log brightness of the dim molecules: out of focus, or with few probes bound
DIM_SPREAD = 0.6  # added to the spread of the brightness
LARGEST_ADDED_ODDS = 1000.0  # of one bit; it is then sure to be added, and a sum of such odds stays exact

LUMP_LEEWAY = 0.1  # in the logarithm; many a molecule is this much wider than the typical
LUMP_DOUBT = 4.0  # squared standard deviations of a bit's excess that noise explains
LUMP_MISFIT_RANGE = (0.8, 1.3)  # of the rest of that excess, the flux that a lump may leave: from an even background
LUMPY_SHARPENING = 0.5  # to one that calls for this much sharpening

AUTOFLUORESCENCE_DOUBT = 8.0  # squared standard errors at which half of the measured level is believed
AUTOFLUORESCENCE_MISFIT = 0.3  # the share of it that does not follow its usual pattern over the bits
AUTOFLUORESCENCE_RANGE = (0.05, 20.0)  # of a bit's pattern, over the median bit's; a dead bit has none to divide by
AUTOFLUORESCENCE_FLOOR = 0.1  # standard deviations of a pixel, added to the pattern of a flat background

NONSPECIFIC_BITS = 0.6  # of a word's weight: how many bits a non-specific spot lights, on average
NONSPECIFIC_DIMNESS = -0.7  # its log brightness, against a molecule's: it binds fewer probes
NONSPECIFIC_SPREAD = 0.4  # added to the spread of the brightness
SPECK_OWN_COLOUR = 0.8  # the probability that a speck of one colour lights each bit of that colour
SPECK_OTHER_COLOURS = 0.01  # and each other bit
SPECK_FEWEST_BITS = 3  # of a colour; a speck in fewer is a stray or two
SPECK_MOST_COLOURS = 6  # of a microscope, among which a speck may light two; more are pseudocolours

# ---------------------------------------------------------------------------------------------------------------------
# The point-spread function. Its focal depth is the defocus at which a third of a molecule's flux is lost.

PSF_RADIUS = 7.0  # widths; light further out is smooth enough to pass for background
PSF_RADIUS_STEP = 0.2  # widths; linear interpolation of a Gaussian is then right to 0.5%
PSF_RIM = 1.0  # widths, over which a profile fades out
PSF_KNOTS = 15  # defocuses on each side of focus
PSF_KNOT_STEP = 0.25  # focal depths between them near focus, and the share by which they grow further out
PSF_DEPTH = 8.0  # focal depths; a molecule's light has spread beyond PSF_RADIUS there
PSF_FEWEST_PLANES = 3.0  # that it reaches, since a coarse stack hardly tells the focal depth
SKIRT_WIDTH = 2.0  # widths, near focus: that of a Gaussian through an objective's first ring
FOCAL_DEPTH_RANGE = (0.15, 8.0)  # planes: from planes that share no molecule to a z step of a few dozen nanometres
OVERLAP_STEP = 0.1  # of a distance over the root of the sum of two squared widths
OVERLAP_REACH = 6.4  # likewise; about GRID_SQUARE for equal widths
NEGLIGIBLE_LIGHT = 0.002  # of a molecule's peak in focus
LEVELS_PER_FOCAL_DEPTH = 10  # a molecule's depth is rounded so finely; its light then errs by 2% at most
BEYOND_STACK = 4.0  # focal depths; molecules so far beyond the first or the last plane still light it
LEAST_BEYOND_STACK = 1.0  # planes, likewise
LEAST_VISIBILITY = 0.03  # keeps a molecule's light finite where no plane sees it
VISIBILITY_POWER = 1.0  # a molecule that was found is likelier to lie where the planes see it well
MEASURED_DEPTH = 4.0  # focal depths; planes further from a molecule add nothing to its flux
LEAST_MEASURED_PLANES = 1.4  # so that the planes on both sides of the nearest tell which way it lies
DEPTH_SEARCH_STEP = 0.5  # focal depths
DEPTH_SEARCH_POINTS = 3  # on each side, in one sweep
LEAST_PRECISION = 1e-20  # of a flux, per squared count: for a bit that no plane sees

PSF_SIGNAL = 6.0  # standard deviations of a lit bit that the table is learnt from; a fainter one is badly placed
PSF_LIT_BITS = 3000  # in the sample; more would hardly change the table
PSF_REWEIGHTINGS = 4
PSF_OUTLIER = 2.4  # standard errors at which a ring counts half: Cauchy's weights are then 95% efficient
PSF_EVIDENCE_WINDOW = (3, 5)  # defocuses and radii, which are believed together
PSF_DOUBT = 2.0  # mean squared standard errors, which noise seldom reaches in that window
PSF_LARGEST_SURPRISE = 0.05  # of the peak; a value that is known less well than this stays near the simple shape
PSF_PSEUDO_COUNT = 20.0  # lit bits' worth of pull towards the simple shape; a few molecules may all be odd
FOCAL_DEPTH_PEAKS = 0.5  # the clearer share of the clear peaks, which tell the focal depth

# ---------------------------------------------------------------------------------------------------------------------
# Measuring a molecule among its neighbours

SPOT_REACH = 2.7  # widths; a Gaussian has fallen to under 3% there
SHAPE_MISFIT = 0.1  # the share of one molecule's light that the point-spread function does not describe, at its peak
LARGEST_MISFIT = 0.4  # and in its skirt and rings
GRID_SQUARE = 9.0  # widths; molecules more than a square apart are not neighbours, and can be fitted at once
LEAST_FREE_SHARE = 0.1  # of a molecule's light; two in one place could otherwise trade any amount
LARGEST_OFFSET = 3.0  # widths; the centroid of a dark bit is noise, and may be anywhere
WIDTH_STEP = 0.25  # the share by which a width may change in one sweep, over which the linearisation holds
NARROWEST = 0.6  # typical widths; a narrower molecule would fit single pixels
WIDEST = 2.2  # typical widths; a wider one would fit the background
DUPLICATE_DISTANCE = 1.8  # widths; a new peak this near a molecule with its word is that molecule's misfit
DUPLICATE_LEVELS = 20  # and within so many levels of its depth: two focal depths
LEAST_EXISTENCE = 0.01  # probability; a less likely molecule is dropped

BRIGHTEST_FRAGMENT = 0.35  # of a molecule in focus; a disc or a ring is at least twice as wide
FRAGMENT_STEEPNESS = 6.0  # the power by which fragments become rare above that
FRAGMENT_RANGE = 2.0  # in the logarithm of the brightness, over which they spread below it
FRAGMENT_SCATTER = 3.0  # widths, along each axis, between the fragments of one molecule
DIMMEST_SIBLING = 0.5  # of a call; a still dimmer one does not speak against it

# ---------------------------------------------------------------------------------------------------------------------
# Where the fit of the soft model starts, and what it shrinks towards while molecules are few

FIRST_SHARPENING = 0.5  # halfway between an even background and a lumpy one
FIRST_DROPOUT = 0.08  # about the paper's fallout rate
FIRST_ADDED = 0.02  # of the molecules, which light a bit outside their word
FIRST_DIM_SHARE = 0.2  # as in real data, where calls may be too few to tell
FIRST_FRAGMENT_RATE = 0.1  # for each call
FIRST_OFF_WEIGHTS = (0.6, 0.1, 0.1, 0.1, 0.1)  # of noise, wide noise and the strays
FIRST_BIT_SPREAD = 0.45  # the spreads start wide, so that the first calls do not depend on the first gains
FIRST_BRIGHTNESS_SPREAD = 0.7
FIRST_WIDTH_SPREAD = 0.2
FIRST_JITTER = 0.4  # pixels; what registration on landmarks leaves
FIRST_DENSITY = 0.003  # molecules per pixel, in sparse tissue
FIRST_NONSPECIFIC = 0.1  # spots per molecule
FIRST_GAIN_WITHOUT_SPOTS = 10.0  # standard deviations of the noise, so that noise is not called
LEAST_FIRST_GAIN = 2.0  # standard deviations of the noise, likewise

# ---------------------------------------------------------------------------------------------------------------------
# The soft model's estimators

LIKELY = 0.5  # posterior of the calls that the model is fitted to, and probability from which a bit counts as lit
CONFIDENT = 0.7  # posterior of the calls from which the images are corrected, where a wrong word does more harm
PSEUDO_COUNT = 10.0  # molecules' worth of pull towards a starting or a shared value
GAIN_PSEUDO_COUNT = PSEUDO_COUNT / 3  # lit bits; one says much about a gain
POOLED_DROPOUT_PSEUDO_COUNT = 40.0  # lit bits; only one in twelve drops out
DROPOUT_PSEUDO_COUNT = 50.0  # lit bits, for each bit's own rate
LARGEST_SHARPENING = 0.65  # more would also take the flux of molecules a little out of focus
SHARPENING_SIGNAL = 20.0  # standard deviations of a typical molecule's bit, at which half of that costs it nothing
SHARPENING_OUTLIER = 25.0  # squared standard deviations at which a dark bit counts half
NOISE_PSEUDO_COUNT = 100.0  # dark bits; a variance needs many
OFF_WEIGHT_PSEUDO_COUNT = 30.0  # dark bits
OFF_WEIGHT_STEPS = 4  # of EM, which goes on at the next step of the fit
LARGEST_GAIN_STEP = (0.3, 3.0)  # factors; a dead bit must not take its gain to zero at once
DROPOUT_RANGE = (0.01, 0.9)  # no bit is trusted never to drop out, and a dead one stays finite
ADDED_RANGE = (0.002, 0.5)  # so that the fit can bring added bits back
SURE_WORD = 0.99  # of the candidates' posteriors, in a call whose other lit bits count as added
DIM_SHARE_RANGE = (0.002, 0.5)  # likewise; with more they would be the usual ones
BRIGHTNESS_STEPS = 5  # of EM, which goes on at the next step of the fit
FRAGMENT_RATE_RANGE = (0.01, 3.0)
LEAST_NOISE_SCALE = 0.6  # interpolation lowers the noise by no more than this
LEAST_NOISE_STEP = 1e-3  # factor; keeps the logarithm finite on images without noise
LEAST_OFF_WEIGHT = 0.003  # so that EM can bring a component back
LEAST_BIT_SPREAD = 0.15  # the spreads have floors, since the calls that are fitted are those that fit
LEAST_BRIGHTNESS_SPREAD = 0.3
LEAST_WIDTH_SPREAD = 0.12
LEAST_JITTER = 0.1  # widths
TYPICAL_WIDTH_RANGE = (0.7, 1.4)  # of the measured spot width, so that the fit cannot run away
LEAST_FREEDOM = 0.5  # degrees of freedom left to a molecule with one lit bit
NOISY_RESIDUAL = 0.1  # of its scale: the noise variance at which a residual counts half in a spread
DARK_MEDIAN_SQUARE = 0.5  # the median of a dark bit's squared flux over its variance, with the tails of its noise
LIT_MEDIAN_SQUARE = 0.48  # that of the square of Student's t with NEAR_NORMAL degrees of freedom
OFFSET_MEDIAN_SQUARE = 1.4  # that of a squared offset in two dimensions
LEAST_NONSPECIFIC = 0.05  # spots per molecule; it stands for overlapping pairs that were not resolved
UNSEEN_NONSPECIFIC = 1.5  # factor on their count, for those too faint to make a peak
DENSITY_SQUARE = 32  # pixels; smaller than a cell, so that empty parts of a field do not count
LEAST_MOLECULE_DENSITY = 1e-4  # per pixel; a lone molecule can still be called
DEAD_STRENGTH = 0.12  # of the median bit's gain over its noise; dyes differ by less
DEAD_DROPOUT = 0.5  # a bit that is mostly dark where it should be lit

# ---------------------------------------------------------------------------------------------------------------------
# Finding a tile's molecules, in passes that each add the peaks of what is left

SHARP_PASSES = 2  # these tell close bright molecules apart; the later ones, with a matched filter, find the faint
SHARP_FILTER = 0.5  # widths
NARROWEST_FILTER = 0.6  # pixels; a narrower Gaussian is a single pixel
SWEEPS = 2  # over the molecules after a pass: one gives new molecules their light, and one lets neighbours answer
MOST_PASSES = 7  # crowded tissue needs five
LEAST_YIELD = 0.02  # new molecules for each known one, for another pass to be worth its time
RESIDUAL_MISFIT = 0.3  # of a molecule's light: what a Gaussian leaves of it is no new peak
NEGLIGIBLE = 1e-3  # share of the posterior; a kernel may skip a word that cannot reach it
NEGLIGIBLE_IN_SEARCH = 0.03  # unlikely words hardly move a molecule; the last sweep weighs them for the posterior

# ---------------------------------------------------------------------------------------------------------------------
# Fitting the model on a sample

SAMPLED_FIELDS = 9  # enough to average over the tissue, and to see the illumination
SAMPLE_SIDE = 256  # pixels of a window: a few cells
SAMPLE_PEAKS = 4000  # from one field; from n fields, the root of n times as many
SAMPLE_MOST_VALUES = 2**25  # pixels times bits, which bounds the memory
SAMPLE_FEWEST_PEAKS = 20  # in a window, for it to count as tissue
SAMPLE_CLEAR_PEAK = 0.5  # standard deviations above the peak threshold, which noise seldom reaches
SAMPLE_EDGE_PENALTY = 1.6  # a window at the edge counts a fifth: it is dimmer, and less well registered
SAMPLE_TRIES = 4  # windows that are searched for tissue, for each that is wanted
SAMPLE_EXTRA_TRIES = 16  # and in addition, for a small sample of a mostly empty field
MOST_CORRECTIONS = 6  # rounds of decoding the sample and correcting its images
SETTLED_SAMPLE_SHIFT = 0.15  # pixels; a smaller change is not worth reading the sample again
SETTLED_SAMPLE_GAIN = 0.12  # in the logarithm, likewise
SETTLED_PSF = 0.02  # of a molecule's light, likewise
SETTLED_LEAK = 0.03  # of the receiving bit's light, likewise
FITTING_STEPS = 3  # on the corrected images; the parameters then move by a few percent
TABLE_STEPS = 8  # a table has no corrections during which the fit could settle
TABLE_MOST_ROWS = 20_000  # spots; more would not change the fit

# ---------------------------------------------------------------------------------------------------------------------
# Decoding a field

CANDIDATES = 3  # words that are kept for each spot, to show what else it could be
LEAST_POSTERIOR = 0.02  # of a call that is worth keeping
TILE_SEAM = 0.5  # pixels by which tiles overreach, so that no molecule falls between them
SURVEYED_MOLECULES = 60_000  # from which a field's registration and staining are refined; this bounds the memory
CHECKED_PEAKS = 30_000  # on which a field's checks are made, likewise
SURE = 0.99  # posterior of a call whose light is left out when chance meetings are counted among the rest
MOST_SURVEYS = 4  # decodings of the field
SETTLED_FIELD_SHIFT = 0.12  # pixels; a smaller change is not worth decoding it again
SETTLED_FIELD_GAIN = 0.1  # in the logarithm, likewise
SAME_PLACE = 1.0  # widths between two calls in one plane, for them to be one molecule
SAME_PLACE_NEXT_PLANE = 1.2  # widths, in adjacent planes, where one of them is out of focus
MERGE_POSTERIOR_POWER = 4  # of one molecule's calls the brightest is kept, unless it is clearly less sure
DEFOCUSED_BRIGHTNESS = 0.5  # of a call in the next plane, below which a like word is its defocused image
DEFOCUSED_SHARED_BITS = 0.5  # the share of its bits that such a word has in common with that call

# ---------------------------------------------------------------------------------------------------------------------
# Corrections that are learnt from the calls

REALIGN_FEWEST_CALLS = 10  # for a field to be moved
REALIGN_MOST_CALLS = 12_000  # more would not change the fit
REALIGN_REWEIGHTINGS = 3  # each discounts the bits that a stray has pulled aside
BIT_SHIFT = 0.03  # pixels by which a bit may still be off by itself: hardly at all
ROUND_SHIFT = 0.2  # pixels, with its round, which landmarks have placed
COLOUR_SHIFT = 0.5  # pixels, with its colour

STAINING_MOST_CALLS = 20_000  # more would not change the fit
CELL_SIDE = 64  # pixels; the molecules of one cell are alike, so they are held out of a fit together
HARMLESS_STAINING = 0.04  # in the logarithm of a bit's gain; a molecule's bits differ by far more
STAINING_SPREADS = (0.05, 0.15, 0.45, 1.3)  # that are tried, from barely uneven to patchy

BUBBLE_WITNESS = 0.7  # the least probability that a spot is a molecule, of whichever word, for it to be counted
BUBBLE_DARKNESS = 0.95  # the probability that a bit which should be lit is dark in a bubble; a few calls are wrong
BUBBLE_MOST_DROPOUT = 0.2  # outside bubbles; a fitted rate above this is itself their work
BUBBLE_WITNESSES = 6.0  # lit bits that decide whether a place is unstained
BUBBLE_NARROWEST = 0.6  # nodes, over which they are counted
BUBBLE_SURROUNDINGS = 5  # nodes, over which their usual number is taken
BUBBLE_PRESUMPTION = 0.02  # of the usual witnesses, which speak for staining everywhere: an empty place is no bubble
BUBBLE_EVIDENCE = 25.0  # log likelihood ratio of a whole patch, which a cell with its own genes does not reach
BUBBLE_LARGEST_RATIO = 1.0  # log likelihood ratio per witness; a bound keeps the edge between two nodes in its place
DEAD_AREA = 0.85  # of a field; a bit that is dark in so much of it is dead

LEAK_SOURCE = 4.0  # standard deviations of a lit bit, for a share of its light to be measurable
LEAK_FEWEST = 4  # molecules, for quartiles
LEAK_LEAST_SCATTER = 0.1  # of the shares' interquartile range, so that a few alike are not taken as exact
LEAK_EVIDENCE = 5.0  # standard errors; there are many pairs of bits
LEAST_LEAK = 0.03  # of the receiving bit's own light; a smaller one does no harm
MOST_LEAK = 0.8  # into one bit from all others, so that unmixing stays well conditioned
LEAK_BETWEEN_ROUNDS = 0.02  # the standard deviation of one kind of leak from round to round
MOST_COLOURS = 4  # of a round, where the rounds are not known
