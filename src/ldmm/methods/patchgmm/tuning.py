"""Every number that shapes patchgmm's result, with its reason. None depends on the scene.

Numbers that only guard against rounding, or cut work into pieces, stay beside their code.
"""

# Start

# The blur is wide enough to average this many samples of a band, and never narrower than one
# that still reaches the adjacent pixels.
SAMPLES_PER_BLUR = 4
NARROWEST_BLUR = 0.7  # pixels
# Where the blur finds under this share of its usual samples, a blur so much wider takes over.
BLUR_FALLBACK_SHARE = 0.05
WIDE_BLUR = 3
# A band's loadings are a regression, which needs some samples for each unknown.
SAMPLES_PER_COMPONENT = 3.5
# This share of what the blur misses starts as noise. The rest is spatial detail.
NOISE_SHARE = 0.3
# Scores start as smooth fields, so that the first E step borrows from the neighbours.
CORRELATION_LENGTH = 4.0  # pixels
START_VARIANCE = 1.5  # the blur has taken some of the scores' own

# Rounds of EM

# One Gaussian settles the subspace cheaply, before the mixture splits it. Accuracy is flat around
# these counts, and far more rounds overfit.
SINGLE_ROUNDS = 13
MIXTURE_ROUNDS = 11
CLOSING_ROUNDS = 3  # with the held-out samples back in
# A group's covariance has up to 144 rows and needs more patches than that. One Gaussian has them
# from a smaller round.
PATCHES_PER_ROUND = 2400
PATCHES_PER_SINGLE_ROUND = 800

# Subspace

# EM's steps are too short. Below 2, longer ones still converge.
OVER_RELAXATION = 1.7
# The median band counts as so many samples of each band's noise, which decides scant bands.
NOISE_PRIOR_SAMPLES = 2
# A band's loadings have a prior about those of the adjacent bands, with this many times the
# variance that bands show about their neighbours: too weak to matter where there are samples.
ADJACENT_BAND_VARIANCE = 10
# EM takes the scores for known, and so understates the variance of the loadings by about this.
LOADING_VARIANCE_FACTOR = 2.0
# Noise over signal above which the loadings are smoothed. On clean data their wiggles are real.
SMOOTH_ABOVE = 0.06
SMOOTH_ABOVE_IF_DENOISING = 0.008
FEWEST_BANDS_TO_SMOOTH = 12  # fewer are separate filters, not samples of a curve
# The roughness penalty relaxes where the spectra bend. This keeps it finite where they do not.
LEAST_CURVATURE = 0.1
# A component is dropped if its signal over noise, summed over an average band's samples, is less.
WEAKEST_COMPONENT = 0.1

# Mixture

GROUPS = 12  # more gain nothing on scenes of this size, and labelling costs in proportion
PATCHES_PER_GROUP = 250  # at least, or its covariance is mostly chance
LABEL_RANK = 4  # components that decide a patch's group: the rest cost much and change few labels
# In the M step a group's old Gaussian counts as so many patches, which steadies small groups.
PRIOR_PATCHES = 30
SPLIT_PRIOR_PATCHES = 5  # fewer at the split, or the new groups would start alike
K_MEANS_ROUNDS = 8  # only a start for EM
# A patch with data in fewer pixels would be drawn to the commonest group. It takes the pooled one.
FEWEST_PIXELS_TO_LABEL = 4

# Field

FIELD_STEPS = 12  # of conjugate gradients; each carries evidence about two pixels further

# Detail

CONTEXT_RANK = 8  # components taken from each neighbour
# A pixel is dense, and can tell what lies outside the subspace, if it shows this share of its
# bands and this many of them (or half, if that is fewer).
DENSE_SHARE = 0.2
DENSE_SAMPLES = 24
# A bands × bands covariance needs many pixels for each band, and gains little past these voxels.
DETAIL_PIXELS_PER_BAND = 16
DETAIL_VOXELS = 2_500_000
DETAIL_ROUNDS = 10
DETAIL_STEPS = 8  # of conjugate gradients in a round; the final solve takes twice as many
DETAIL_PRIOR_VOXELS = 20  # steadies the variance of a band that is seldom missing

# Holes

KRIGING_NEIGHBOURS = 24  # two rings round a lone missing pixel
KRIGING_RANGE = 2.0  # pixels: short, so that the nearest neighbours decide
NUGGET = 0.01  # keeps the weights from swinging where neighbours crowd
# Edges are found over this width. The floor bounds the kernel's stretch along them.
EDGE_WIDTH = 2.0  # pixels
EDGE_FLOOR = 0.03
# Patches reach the first distance from data. From there to the second, kriging takes over.
PATCH_REACH, KRIGING_ONLY = 2.5, 5.0  # pixels
HOLE_WEIGHT = 0.5  # of kriging within that reach: the two err apart, so their mean beats both
# A pixel is deep in a hole, with its data to one side, if its nearest neighbour is more than this
# share of its farthest away.
DEEP_SHARE = 0.6
# Beyond the adjacent pixels, the variance approaches the scene's over this length.
ADJACENT, DECORRELATION_LENGTH = 1.5, 12.0  # pixels

# Error bars

# Enough samples to scale the bars, and few enough for the fit not to miss them.
HELD_OUT_SHARE = 0.08
FEWEST_HELD_OUT, ENOUGH_HELD_OUT, MOST_HELD_OUT = 40, 2000, 25_000
FEWEST_OF_A_KIND = 200  # for sparse and dense pixels to be scaled apart
HELD_OUT_CELL = 12  # pixels a side: keeps the runs of a line or block
# Where the scores are uncertain, more lies outside the subspace too. These powers of that
# uncertainty are tried, and followed up to this quantile of it.
EXPONENTS = (0.0, 0.25, 0.5, 0.75, 1.0, 1.5)
EXPONENT_QUANTILE = 0.99
# On real scenes the mean squared error exceeds that of a normal law with the same 90 % interval
# by about these factors (empty, sparse and dense pixels), give or take this share.
TAIL_FACTORS, TAIL_SPREAD = (1.33, 1.19, 1.15), 0.07
# Noisy samples say little about the error of a noise-free cube, so denoising holds none out. On
# real scenes the field is surer than one patch by the first factor, and has tails by the second.
DENOISING_STD_FACTOR, DENOISING_MSE_FACTOR = 0.86, 1.15
# Noise and fine detail cannot be told apart. Detail is taken to be this share of a band's excess
# over the median band, plus the lesser of these shares of its noise and of the signal.
DETAIL_IN_EXCESS = 0.5
DETAIL_IN_NOISE, DETAIL_IN_SIGNAL = 0.3, 1e-3
# Smoothing removes the rest of the variance that the M step gives the loadings.
LOADING_VARIANCE_KEPT = 0.5
