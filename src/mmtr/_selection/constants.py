"""Every number of the tuned estimators that was set by experiment.

Each rule is given with the case that needs it: what was lost when it alone was switched
off. "Case 1" and "Case 2" are the paper's simulations, and m their rows a group. The
experiment is described in docs/method.md.
"""

# Which terms the covariance has.

# A term stays if it gains this much log-likelihood, as in Akaike's criterion. Always
# keeping isotropic slopes costs 2.5% in the error of B in Case 2, m = 2. For the
# intercept no error changes, but the summary reports its absence.
LEAST_GAIN = 1.0
# An intercept is clearly there if it gains this much, and isotropic slopes must gain it
# to stay beside factors. At 1, the first costs 2% in the error of Lambda in Case 1, and
# the second 0.02 of R² on lfw32. Never keeping both costs 0.05 where a simulation has
# both.
CLEAR_GAIN = 4.0
# A clear intercept may correlate with the factors, by loadings whose prior standard
# deviation is this share of its own. Without them, ppg_heartrate loses 0.009 of R².
LOADING_SHARE = 0.5
# The standard errors by which factors must beat the simple model. At half of this, the
# error of Lambda on equicorrelated data rises by 5%.
FACTOR_MARGIN = 1.0
# The same against isotropic slopes where B is sparse and there is no clear intercept,
# as in the paper: factors need only not lose by 2. Without this, the error of Lambda
# rises by 12% in Case 1, m = 6.
FAVOURED_MARGIN = -2.0
# Their loss is first raised by this share. Factors that are zero in every fold would
# otherwise win on the searches' tolerance, as in `personal_gains`.
FACTOR_HANDICAP = 1e-3

# The factors' penalty, rho.

# The centre of its grid, for independent entries of Z. It grows with the root of the
# largest eigenvalue of Cov(Z); without that, erp_uci loses 0.04 of R².
CENTRAL_RHO = 6.0
# A Z of d modes may have k times this many entries. As far as they are correlated, the
# centre then grows by k^(1/d) more. Without that, 64 x 128 EEG is searched far below
# its best rho, at twice the time; with it on white Z too, Lambda's error rises by 15%.
USUAL_ENTRIES = 256
# The choice is the value nearest the centre that the best does not beat by this many
# standard errors. Taking the best costs 3.6% in the error of Lambda in Case 1, m = 6,
# and always taking the centre 3 to 5% in both cases.
RHO_MARGIN = 1.5
# Past this gain for each entry of the factors, rho is divided by the excess, at most by
# the second number. Without that, the error of Lambda rises by 3% in Case 1, m = 6.
WELL_DETERMINED = 2.5
MOST_EASING = 2.0
# A factor's last column is tested if it is under this share of its first. With no test,
# the true ranks are missed in 62% more of Case 1, m = 6. Testing every column costs up
# to 8% in the error of Sigma: several weak columns estimate it better than one.
SMALL_COLUMN = 0.4
# If Z has this many entries, a column that fits only noise is as long as any, and all
# are tested. Without that, the R² of 64 x 128 EEG falls by 0.04.
MANY_ENTRIES = 512

# The mean.

# The standard errors by which a lasso must beat the subset. With no margin, the error
# of B rises by 2 to 4% in both cases. With no lasso, lfw32 loses 0.01 of R².
LASSO_MARGIN = 2.0
# How far a lasso's coefficients may move towards least squares on their support
# (Meinshausen 2007).
RELAXATIONS = (0.0, 0.5, 1.0)
# The subset is searched among at most this share of as many entries as there are free
# rows. If X has more, a lasso picks them.
SCREENED_SHARE = 0.7
# That lasso goes down through these shares of the universal level. From the third on it
# stops, unless its rss is still falling by the second number, as for a dense B. Always
# stopping there costs 7% in the error of B in Case 2, m = 2.
SCREEN = (1.0, 0.6, 0.3, 0.15, 0.08)
STEEP = 1.5

# The check on held-out stretches of time, or on held-out groups.

# The factors on the random effects' variances. At 0 the fit is a pooled one. Larger
# ones often win by chance, and then lose much: with 0.1 among them, ppg_heartrate loses
# 0.15 of R², and hapt_stairs 0.005 for new groups.
KAPPAS = (0.01, 0.001, 0.0)
# Those on B's prior variance are this ratio to the power of these steps.
PRIOR_RATIO = 10**-0.5
PRIOR_STEPS = range(-4, 13)
# A fit stays as it is unless its loss is this many times the least. No wider margin is
# needed: its factors have seen the held-out rows, which flatters it.
SHRINKAGE_MARGIN = 1.005
# So much of a stretch, on each side of it, is neither tested nor trained on. Without
# that gap, ppg_heartrate loses 0.1 of R², and often seems to need no shrinking.
GAP = 0.25

# Two classes that are nearly separated.

# They are if a row's mean working weight is under this share of an empty model's. The
# limit only saves time: other fits gain nothing from the check.
SEPARATED = 0.25
# The prior of a known group's effects is doubled in width so many times, or fewer if
# that is within this many standard errors of the best. A left-out row cannot show how a
# later recording will drift: with one more step, hapt_stairs loses all that it gains.
WIDENING_STEPS = range(3)
WIDENING_MARGIN = 1.0

# The nonlinear part.

# It must beat the linear fit by this many standard errors, once its loss is raised by
# the second share.
KERNEL_MARGIN = 1.0
KERNEL_HANDICAP = 0.005
# Its metric is learnt at most this many times, and while that lowers the loss by the
# second share.
METRIC_ROUNDS = 3
ROUND_GAIN = 0.005
# Its prior standard deviation starts at this multiple of the noise's. In each round it
# is halved, or doubled, at most so many times.
FIRST_KERNEL_SD = 2.0
KERNEL_STEPS = range(-6, 7)
# No further fold is fitted once this many rows are tested.
ENOUGH_TEST_ROWS = 4000
# It has as many landmarks as fit in these numbers, for all rows and for all entries,
# within these bounds.
MAX_FEATURE_NUMBERS = 2**25
MAX_LANDMARK_NUMBERS = 2**22
LEAST_LANDMARKS = 100
MAX_LANDMARKS = 1000
# The fit that only gives the first sizes has at most this many.
START_LANDMARKS = 300

# More than two classes. Their logits are a multiple of I + D times their scores, and
# each entry of D has this prior standard deviation.
MIXING_SD = 0.3
# Folds serve if each keeps this much of every class's share, but for classes of fewer
# rows than the second number. If not, that many folds of rows take their place.
LEAST_CLASS_SHARE = 0.25
CLASS_FOLDS = 5

# With fewer groups than this, leaving some out leaves too few to learn from.
FEW_GROUPS = 5

# How it is all searched for. These trade time against accuracy.

# A search stops when a step gains less than this: one that only feeds a choice, one
# whose likelihood is compared with another's, and the last.
ROUGH_TOL = 1e-2
PRUNING_TOL = 1e-3
FINAL_TOL = 1e-7
# A rough search for factors stops at this gain for each of their entries.
TOL_AN_ENTRY = 2.5e-3
# A mode is found to this error in the linear predictor.
MODE_TOL = 1e-3
# Intercepts and isotropic slopes start at this size, and the matrix effect at this
# variance, relative to the noise.
FIRST_SD = 0.5
START_VARIANCE = 4.0
# Zero is a stationary point, so no part of a later start is smaller than this.
LEAST_START = 0.2
# A likelihood costs the rows times the square of the columns of the mean that it
# integrates out. They are as many as this much work allows, within these bounds.
MAX_MEAN_WORK = 10**7
LEAST_COLUMNS = 32
MAX_COLUMNS = 128
# The search for a subset is cubic in its candidates.
MAX_CANDIDATES = 400
# A lasso with more nonzeros than this share of the rows, or than the second number,
# takes in no further entries. Where it nearly fits y exactly, it would take minutes.
LASSO_SHARE = 0.5
MAX_LASSO = 2000
# Unless they are asked for, isotropic slopes need a Z of at most this many numbers.
MAX_ISOTROPIC = 2**27
# The search for a dense prior starts from one with at most this many coordinates.
FIRST_WIDTH = 1500
# A longer mode is not smoothed: its kernel alone would take seconds.
LONGEST_MODE = 1024
# Past about this many operations for one likelihood with crossed factors, the checks on
# held-out rows plug in those factors' effects.
MAX_CROSSED_WORK = 1e7
# A grid of lambda_b starts at this multiple of the universal level, and has this ratio.
# It has at most so many values, which are fitted a batch at a time.
TOP_LAMBDA = 1.5
LAMBDA_RATIO = 0.6
LAMBDA_STEPS = 24
LAMBDA_BATCH = 4
# The grid of rho doubles or halves from its centre at most this many times.
RHO_STEPS = 12
# A walk along a grid ends when a step lowers the loss by less than this share.
FLAT_LOSS = 1e-4
