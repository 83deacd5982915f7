"""Every number that shapes patchgmm's result, with its reason. None depends on the scene.

Numbers that only guard against rounding, or cut work into pieces, stay beside their code.
"""

from dataclasses import dataclass


@dataclass(frozen=True)
class Effort:
    """How much work the stages get. The benchmark switches them off here, one at a time."""

    rank: int = 16  # at most: the lanes hold no more
    rounds_share: float = 1.0  # of the mixture's rounds
    groups: int | None = None  # by default, as many as the scene has patches for
    smooths: bool = True
    field_steps: int = 12  # of conjugate gradients; each carries evidence about two pixels further
    local_rounds: int = 3  # of EM for the mixture in each tile of a large scene
    fills_holes: bool = True
    passes: int = 4  # over the matches: later ones mostly confirm the errors of the earlier
    finds_faint: bool = True
    # Under this share of the samples, spikes are dropped without a new start and a second search.
    rare_spikes: float = 0.0


FULL = Effort()
# A patch costs the cube of the rank, and the last components give the least.
FAST = Effort(
    rank=12, rounds_share=0.3, groups=8, local_rounds=0, field_steps=8, passes=3, rare_spikes=3e-4
)

# Start

# The blur is wide enough to average this many samples of a band, and never narrower than one
# that still reaches the adjacent pixels.
SAMPLES_PER_BLUR = 4
NARROWEST_BLUR = 0.7  # pixels
# Where the blur finds under this share of its usual samples, a blur so much wider takes over.
BLUR_FALLBACK_SHARE = 0.05
WIDE_BLUR = 3
# Above this rate the blur fails only in real holes. A pixel is then left out of the start if the
# blur must guess this share of its bands, unless under the last share of the pixels would remain.
HIGH_RATE, MOST_GUESSED, FEWEST_WHOLE = 0.5, 0.1, 0.3
# A band's loadings are a regression, which needs some samples for each unknown.
SAMPLES_PER_COMPONENT = 3.5
# This share of what the blur misses starts as noise. The rest is spatial detail.
NOISE_SHARE = 0.3
LEAST_MISFIT = 0.01  # of the bands' mean, so that a nearly empty band does not rule the whitening
LEAST_START_SHARE = 0.05  # of a component's variance is kept, for EM to decide on
# Scores start as smooth fields, so that the first E step borrows from the neighbours.
CORRELATION_LENGTH = 4.0  # pixels
START_VARIANCE = 1.5  # the blur has taken some of the scores' own

# Rounds of EM

# One Gaussian settles the subspace cheaply, before the mixture splits it.
SINGLE_ROUNDS = 6
# A scene that needs all the components is held back by the subspace, and gains nothing from more
# rounds of the mixture. One of low rank does gain, and its rounds are cheap.
MIXTURE_RANKS, MIXTURE_ROUNDS = (10, 16), (18, 9)
# Gaps among dense, clean samples need a better subspace, and little of the mixture.
DENSE_SINGLE_ROUNDS, DENSE_MIXTURE_ROUNDS = 20, 4
CLOSING_ROUNDS = 2  # with the held-out samples back in
# A group's covariance has up to 144 rows and needs more patches than that. One Gaussian has them
# from a smaller round.
PATCHES_PER_ROUND = 2400
PATCHES_PER_SINGLE_ROUND = 1000
MOST_TILINGS = 3  # in a round: on a small scene, more only show the same samples again

# Subspace

# EM's steps are too short. Below 2, longer ones still converge.
OVER_RELAXATION = 1.7
# The noise takes each step twice, as a ratio, but the second time by no more than these.
SECOND_NOISE_STEP = (0.5, 1.2)
# The median band counts as so many samples of each band's noise, which decides scant bands.
NOISE_PRIOR_SAMPLES = 2
# A band's loadings have a prior about those of the adjacent bands, with this many times the
# variance that bands show about their neighbours: too weak to matter where there are samples.
ADJACENT_BAND_VARIANCE = 10
# EM takes the scores for known, and so understates the variance of the loadings by about this.
LOADING_VARIANCE_FACTOR = 2.0
# Noise over signal above which the misfit is noise, and not detail. Only then are the loadings
# smoothed, and gaps filled with photon noise in mind.
NOISY_ABOVE = 0.06
NOISY_ABOVE_IF_DENOISING = 0.008
FEWEST_BANDS_TO_SMOOTH = 12  # fewer are separate filters, not samples of a curve
# The roughness penalty relaxes where the spectra bend. This keeps it finite where they do not.
LEAST_CURVATURE = 0.1
# A component is dropped if its signal over noise, summed over an average band's samples, is less.
WEAKEST_COMPONENT = 0.1

# Mixture

# Labelling costs in proportion to the groups, and more pay only on a large scene: it gets one for
# so many patches of a tiling.
GROUPS, MOST_GROUPS, PATCHES_PER_EXTRA_GROUP = 12, 24, 180
PATCHES_PER_GROUP = 250  # at least, or its covariance is mostly chance
# On a small scene the groups would learn the noise by heart, and leave none to remove. So the
# noise keeps the level that one Gaussian gave it, or this share if sparse samples gave it.
NOISE_KEPT = 0.9
LABEL_RANK = 4  # components that decide a patch's group: the rest cost much and change few labels
# In the M step a group's old Gaussian counts as so many patches, which steadies small groups.
PRIOR_PATCHES = 30
SPLIT_PRIOR_PATCHES = 5  # fewer at the split, or the new groups would start alike
# One more Gaussian, so much wider than all patches' and of this weight, takes the rare ones.
TAIL_VARIANCE, TAIL_WEIGHT = 10, 0.01
# The most that a component's scores may vary under the mixture, if a round has so few patches.
# With more there is no divergence, and a sharp line's component may need to pass this for a while.
LARGEST_VARIANCE, FEW_PATCHES = 4, 150
K_MEANS_ROUNDS = 8  # only a start for EM
# A patch with data in fewer pixels would be drawn to the commonest group. It takes the pooled one.
FEWEST_PIXELS_TO_LABEL = 4

# Misfits

# A pixel's noise is reconsidered if the squares of its scores, which usually sum to the rank, sum
# to more than the first figure, and its spectrum strays further from ½ than the second.
WILD_SCORES, PLAUSIBLE_REACH = 60, 0.7
MISFIT_PENALTY = 6  # more noise must make its samples this much likelier, in twice the log
# A fill beyond the range of the samples keeps half its excess if it has this standard deviation.
SURE_ENOUGH_TO_EXCEED = 0.02

# Field

LONG_GAPS = 1.8  # times the length of random ones
FIELD_REACH = 3  # pixels round those that lack data: the others gain nothing from the field
# The field is too sure of itself where a pixel has samples, so its own patch keeps this share.
PATCH_SHARE = 0.35

# Similarity

MATCHES = 16  # twice as many gain nothing; a multiple of four
SEARCH_RADIUS = 10  # pixels
MATCH_RANK = 5  # components that are compared
LEVEL_IGNORED = 0.5  # of a patch's mean: the group's covariance lets the level move
# This share of its group's covariance is left to a patch, off the plane of its matches. It grows,
# by the second figure, with the cube of the share of the scores that the samples themselves decide:
# they then show how far off the plane the patch is.
GROUP_SHARE, GROUP_SHARE_GROWTH = 0.09, 14
EASY = 0.5  # a dense pixel gains nothing if its scores err by under this share of its noise
MATCH_REACH = 3  # pixels from data: deeper in a hole, a patch would only copy its matches
FIRST_SCORES_KEPT = 0.4  # to the power of the passes made
WEIGHT_BY_STEP = 0.6  # of a patch's estimate, for each step from its centre

# Faint signals. Squares are in units of the noise variance.

BLOBS = ((1.0, 1), (2.0, 2), (4.0, 3), (8.0, 6))  # widths, each with its step in pixels
HINGES = (2.0, 8.0)
# A band's spread ignores what lies beyond the first figure. It is at most the second times that of
# the bands beside it, or a wide plume in one band would pass for that band's noise.
SPREAD_CLIP, MOST_SPREAD = 4.0, 1.3
# A place stands out if its excess passes the median by so many times the gap up to the top tenth,
# and by this much more. A seed needs only the last share of that, since its fit tests it again.
EXCESS_SPREADS, LEAST_EXCESS, SEED_PROMINENCE = 2.0, 12.0, 0.6
# So many seeds are tried, and one more for each so many samples, which bounds their time.
FEWEST_SEEDS, SAMPLES_PER_SEED = 24, 20_000
LEAST_REACH, REACH_IN_WIDTHS = 6, 2.5  # of a component from its seed, in pixels
COMPONENT_ROUNDS = 2  # a third changes nothing
# A band is signal if the mean square over a blur of so many bands passes this level.
BAND_LEVELS = ((0, 5.0), (1, 2.7), (4, 1.9))
# Chance explains this square for each band and each blob of the map that is fitted, and this more.
BAND_PENALTY, MAP_PENALTY, LEAST_EVIDENCE = 3.0, 1.0, 20.0
# The map takes the first of these blurs under which its core stands at so many standard errors,
# and reaches as far as it stands at the last figure.
MAP_WIDTHS, CLEAR_MAP, MAP_EDGE = (0, 0.6, 1, 1.6, 2.5, 4), 4.0, 1.0
MAP_PRIOR = 0.5  # a precision, which holds down a pixel that shows none of the component's bands
MAP_ERROR = 0.05  # the map's relative variance
LONE_SHARE = 0.6  # of a component's squares: a pixel that has more is alone
LONE_CLIP = 5.0  # standard deviations: one sample that lies further counts no more, as if a spike
SKEW = 0.5  # of a residual above the mean adds to the count that sets its variance
FEATURE_GOES_ON = 0.75  # the chance that a feature in one band is in the next too

# Detail

CONTEXT_RANK = 8  # components taken from each neighbour
# A pixel is dense, and can tell what lies outside the subspace, if it shows this share of its
# bands and this many of them (or half, if that is fewer).
DENSE_SHARE = 0.2
DENSE_SAMPLES = 24
# A bands × bands covariance needs many pixels for each band, and gains little past these voxels.
DETAIL_PIXELS_PER_BAND = 16
DETAIL_BANDS = 256  # at most, in a block: airborne spectra stay whole
DETAIL_VOXELS = 2_500_000
FEW_DENSE = 0.05  # of the pixels: too few to learn from more than the usual strips
FREAK_SQUARES = 2.0  # of a pixel's whitened residuals, on average: it counts for no more
DETAIL_ROUNDS = 10
DETAIL_STEPS = 8  # of conjugate gradients in a round; the final solve takes twice as many
DETAIL_PRIOR_VOXELS = 20  # steadies the variance of a band that is seldom missing
DETAIL_FREEDOM = 10  # of Student's t; 4 to 30 do as well
MOST_ROUGHNESS = 16  # on a pixel's variance: beyond it, a few freaks rule the quality estimate

# Holes

KRIGING_NEIGHBOURS = 24  # two rings round a lone missing pixel
# The variogram is measured at these steps in four directions, where there are enough pairs.
VARIOGRAM_LAGS, FEWEST_PAIRS = (1, 2, 3, 4, 6, 8, 12), 20
MATERN_LENGTHS, LONG_RANGE = (0.5, 1, 2, 4), 20  # pixels: the shapes that it is made of
NUGGET = 0.003  # keeps the weights from swinging where neighbours crowd
# Edges are found over this width. The floor bounds the kernel's stretch along them.
EDGE_WIDTH = 2.0  # pixels
EDGE_FLOOR = 0.03
EDGE_RANK = 4  # components that show the edges and the variogram
# Next to data, kriging has this weight against the field: the two err apart, so their mean beats
# both. From this many pixels away it has all the weight.
HOLE_WEIGHT, PATCH_REACH = 0.3, 2.5
# A pixel is deep in a hole, with its data to one side, if its nearest neighbour is more than this
# share of its farthest away.
DEEP_SHARE = 0.6
# Beyond the adjacent pixels, the variance approaches the scene's over this length.
ADJACENT, DECORRELATION_LENGTH = 1.5, 12.0  # pixels

# Error bars

# Enough samples to scale the bars, and few enough for the fit not to miss them.
HELD_OUT_SHARE = 0.08
FEWEST_HELD_OUT, ENOUGH_HELD_OUT, MOST_HELD_OUT = 40, 2000, 25_000
# They come from strips of so many rows, which hold at least these samples and pixels.
TRIAL_STRIP, TRIAL_SAMPLES, TRIAL_PIXELS = 20, 60_000, 6000
FEWEST_OF_A_KIND = 200  # for sparse and dense pixels to be scaled apart
HELD_OUT_CELL = 12  # pixels a side: keeps the runs of a line or block
# Where the scores are uncertain, more lies outside the subspace too. These powers of that
# uncertainty are tried, and followed up to this quantile of it.
EXPONENTS = (0.0, 0.25, 0.5, 0.75, 1.0, 1.5)
EXPONENT_QUANTILE = 0.99
# On real scenes the mean squared error exceeds that of a normal law with the same 90 % interval
# by about these factors (empty, sparse and dense pixels), give or take this share.
TAIL_FACTORS, TAIL_SPREAD = (1.33, 1.19, 1.15), 0.07
# Noisy samples say little about the error of a noise-free cube, so denoising holds none out. The
# later stages move a pixel by about this share of its patch's variance, and leave this share of it.
USUAL_SURPRISE, FINAL_VARIANCE = 0.12, 0.67
SURPRISE_BLUR = 1.0  # pixels: one pixel's own move is mostly chance
SURPRISE_RANGE = (0.02, 50)  # relative to the usual: this bounds how much a bar changes
DENOISING_TAIL_FACTOR = 1.08  # as TAIL_FACTORS
# Noise and fine detail cannot be told apart. Detail is taken to be this share of the noise, and at
# most this share of the squared range: 52 dB, about the noise of a good instrument.
DETAIL_IN_NOISE, MOST_DETAIL = 0.06, 6e-6
PEAK_OVER_CEILING = 1.7  # saturation hides the top of the range
# Smoothing removes the rest of the variance that the M step gives the loadings.
LOADING_VARIANCE_KEPT = 0.5

# The numbers of the faults follow. "Errors" are standard errors.

# The search for faults

# Three rounds give a subspace that predicts well enough to show a fault. A later search sees what
# the faults found earlier had hidden, and a fourth gains nothing.
ROUNDS_PER_SEARCH, MOST_SEARCHES, RESTARTS = 3, 3, 2
# Spikes whose squared deviations sum to this share of a band's samples have bent the fit.
HARMFUL_SQUARES = 0.3
MILD_STRIPES = 1.0  # noise variances to a pixel: less is too weak to become a component
PREDICTOR_RANK = 8  # an eighth of the full rank's cost, and no spare component to learn a fault
SAMPLES_FOR_A_LAW = 250_000  # some thousand to a band

# Spikes

SUSPECT = 4.0  # deviations beyond which a sample leaves the fit until it is judged
FELT_BY_NEIGHBOURS = 1.5  # times that: in clean data a smaller one bends only its own pixel
SMALLEST_SPIKE = 3.0  # deviations: a smaller one is as harmless as noise
SCALE_PRIOR_SAMPLES = 10  # from all bands, which steady a scant band's scale
# The degrees of freedom that are tried for sound samples. Dense pixels have no heavy tails left.
HEAVY_TAILS, LIGHT_TAILS = (2, 3, 4), (6, 10, 30)
# Impulses within the cube's range end at some tens of deviations. Those ends are tried too, with
# this much density left beyond them.
SPIKE_RANGES, BEYOND_RANGE = (10, 30), 0.01
SPIKE_ROUNDS = 25  # of EM for the shares
# One spike in the cube keeps the share above zero. All bands count as two spikes in each.
PRIOR_SPIKES, BAND_PRIOR_SPIKES = 1, 2
# In clean data a rare pixel's one telling voxel looks like a small spike, and is worth more.
# That caution ends once this share of the samples lies beyond the cut: then spikes are the rule.
LEAST_CLEAN_CUT, COMMON_SPIKES = 12, 1e-3
CROWDED_SPIKES = 0.02  # of a band's samples: above this, some are adjacent by chance
# A neighbour vouches for a sample if it deviates by this share of it, and by more than noise.
VOUCHING_SHARE, LEAST_VOUCHING = 0.3, 2.0
# So many must agree. Cosmic rays are peaks of up to five bands, but no fault makes a dip of three.
BANDS_FOR_A_PEAK, BANDS_FOR_A_DIP = 6, 3
PIXELS_FOR_A_FEATURE, PIXELS_IF_CROWDED = 4, 7  # of the nine round it; a stripe has three

# Stored values

WILD_REACH = 0.6  # from ½: a little beyond [0, 1], whose ends come from a sample
MOST_WILD = 0.2  # of a band: if more lies there, the band is in other units
FLOOR_SHARE = 0.05  # of the samples: noise about a level leaves far fewer at the lowest value
QUANTISED_REPEATS = 0.1  # for each distinct value: floats hardly ever repeat
QUANTUM_RANGE = 4  # times the usual band's, or a lone spike among zeros would pass for one count
# A pile-up has so many times the samples of the levels beside it, and enough to be no chance.
PILE_UP, FEWEST_SATURATED = 4, 8
# Fewer saturated samples than this share are glints, whose best estimate is the ceiling itself.
SELDOM_SATURATED = 1e-3
BRIGHT = 1.0  # standard deviations of the scene: true saturation lies above this
MOST_CODES, FEWEST_OF_A_CODE = 4, 8  # instruments have few, and each is used often
FAR = 4  # standard deviations from the prediction, where a value cannot be true
CODE_SHARE = 0.5  # a code turns up there at least this often, relative to elsewhere

# Photon noise

SIGNAL_BLUR = 1.5  # pixels: less lets a sample set its own weight
LEAST_RELATIVE_VARIANCE = 0.25  # predictions in the dark are too rough to weigh by more
# The factor that restores the total. With fewer counts, a dark tile's is mostly chance.
TOTAL_RANGE, COUNTS_FOR_A_TOTAL = (0.7, 1.4), 400
SLOPE_SPREAD = 0.3  # of the bands' slopes about that of pure counts, as a share of it
# The law is used if one standard deviation of the scene changes the variance by this share.
LEAST_VARIANCE_CHANGE = 0.2

# Dead and stuck cells

STUCK_SHARE = 0.5  # of a cell's samples repeat; the others may be spikes
STUCK_LOG_ODDS = 25  # chance gives this in no cube of any size
RARE_REPEATS = 0.1  # sound lines of counts repeat more often than this
WIDEST_DEAD_RUN = 8  # lines: a wider flat area is ground
DEAD_GAIN = 0.25  # under this, other samples know a cell better than it does

# Stripes: the sums along lines

CELL_WIDTH = 3  # standard deviations: a residual this far from its cell's centre counts half
CELL_VARIANCE_FACTOR = 1.5  # those weights understate the variance by about this
FEWEST_IN_A_CELL = 3.5  # samples: fewer could be spikes
EMPTY_CELL_VARIANCE = 4  # of a usual cell's: a prediction is worth less than samples
# Short segments let flat ground count most. A line needs a few to show that it is alike all along.
SEGMENTS, SHORTEST_SEGMENT, FEWEST_SEGMENTS = 32, 4, 4
SEGMENT_FREEDOM = 1.0  # of Student's t: steps on flat and on rough ground differ a hundredfold
SEGMENT_ROUNDS = 4  # of reweighting

# Stripes: the chain

STEP_FREEDOM = 4.0  # of Student's t, for the scene's step from line to line
CHAIN_SWEEPS = 6  # by then no line changes
TREND_WIDTH = 3  # lines: wider than a stripe, narrower than the scene's slopes
PROFILE_WINDOW = 9  # lines: its median ignores up to four adjacent stripes
# Errors that one line must reach for its band to have stripes; fewer, once other bands have some.
# No line of the sound scenes reaches the first.
STRIPE_GATE, GATE_AMID_STRIPES = 6.0, 4.5
# A step within so many errors is quiet. With stripes on a third of the lines this share still is.
QUIET_ERRORS, QUIET_SHARE = 2.2, 0.4
MOST_UNDERSTATED = 1.5  # a larger factor on the variances hides real stripes
DENSE_CORRELATION = -0.25  # of successive steps: halfway to the −½ of pure stripes
EDGE_ERRORS, FEWEST_EDGES = 7, 3  # steps that neither scene nor narrow stripes explain

# Stripes, and how they differ from the scene

# Weaker stripes, in standard deviations of the noise, are left alone: the subspace removes them
# as noise. Without denoising the "noise" is mostly detail, and more caution pays.
LEAST_STRIPE, LEAST_STRIPE_IF_DENOISING = 3.0, 1.0
SHARED_STRIPE_SIZE = 6  # or their squares sum to this over the bands, and become a component
BROAD_SHARE = 0.6  # of the bands, or of the lines: "most"
NARROW_ROUNDS = 3  # between the chains and the scene's part
# A line is like the scene if so many of its components hold this share of its difference.
NATURAL_RANK, NATURAL_SHARE = 5, 0.85
MISSED_SHARES = (0.03, 0.2)  # of a step that the subspace misses: on any line, and on a road
DENSE_VARIANCE_SHARE = 0.1  # of the scene part's variance, that does not cancel
# A cell has a gain if the scene varies along it by so many standard deviations of the noise. One
# so many errors from 1 is not shrunk.
LEAST_SPREAD_FOR_GAIN, GAIN_ERRORS = 2, 3.5
# A road's step varies along it by more than this, relative to the lines nearby. Amid stripes only
# a far larger figure counts, since a strong gain raises it too.
ORDINARY_SCATTER, SCATTER_AMID_STRIPES, NEARBY_LINES = 1.7, 5, 21
# So many lines, and this share of all, with spectra this alike, are no chance of the scene. They
# go to the narrow stripes if those explain so many times the lines that the broad ones do.
FEWEST_ALIKE, ALIKE_SHARE, ALIKE_COSINE, NARROW_OVER_BROAD = 4, 0.04, 0.95, 1.5
# The instrument's zero is sought at these depths under this quantile of the ground.
DARK_QUANTILE, ZERO_DEPTHS = 0.02, (0, 0.02, 0.05, 0.1, 0.2, 0.4, 1)
# What a broad pattern leaves of a step, over chance: on any line, and at most on a lone stripe.
USUAL_UNEXPLAINED, LONE_UNEXPLAINED = 2, 12
# A segment contradicts a stripe if it is off by so many errors and this share of it. A lone stripe
# may have this share of such segments.
CONTRADICTION_ERRORS, CONTRADICTION_SHARE, MOST_CONTRADICTED = 3, 0.3, 0.15
SMOOTH_CORRELATION = 0.1  # of successive steps: stripes stay under 0, and streaks pass 0.25
LARGEST_GAIN = 1.7  # nothing on a slit brightens a line by more
LARGEST_LOG_GAIN = 3  # keeps a dead line's correction finite

# Stripes: their direction

SHORTEST_SEARCH = 16  # pixels: shorter lines show no direction
RESIDUAL_CLIP, STEP_CLIP = 10.0, 5  # standard deviations, so that no spike sets a direction
LEAST_PROMINENCE = 2.0  # over the median slope; streets pass this too, and are refused later
OFF_AXIS_MARGIN = 1.3  # over the axis, whose own stripes lift the slopes beside it
FINEST_DRIFT = 0.1  # pixels over the scene's length, to which the slope is found
PITCH_MARGIN = 1.01  # by which a less usual pitch must be better
LINE_BLUR = 0.1  # pixels from a line's edge, within which a pixel may belong to the next
