"""The constants of the model, the test and the grades, in the order of docs/method.md.

Those that steer a single step, as of a solver or a search, stand beside its code. After a change, run `make accuracy`.
"""

import numpy as np

# The likelihood (equations 1 and 3)
KNOT_SPACING = 30.0  # typical peak widths between the background's knots; closer ones would take up broad peaks
MODEL_ERROR = 0.02  # of an ion's height at the apex, until measured, and at most in the fit: no detector is linear
MODEL_ERROR_RANGE = 0.005, 0.12  # the same, as measured; more is a missing compound
FRONT_ERROR = 5.0  # times the share at the apex, far out on the front
TAIL_ERROR = 0.7  # of the signal, far out on the tail: ions leave the source at different rates
BACKGROUND_ERROR = 0.04  # of the background, which is a sum of peaks too small to tell apart
TAIL_IN_FIT = 0.15  # in place of TAIL_ERROR: the fit must follow a tail that the test may doubt
BACKGROUND_IN_FIT = 0.08  # in place of BACKGROUND_ERROR: the fit's weights ignore a peak's many scans
TEMPERING = 0.7  # a power: in the fit, an ion at 1% of the base peak has four times its relative error
OUTLIER = 3.0  # standard deviations, beyond which a reading pulls no harder (Huber)
FLICKER_JUMP = 15.0  # thresholds or standard deviations; no peak gets from nothing to such a top in one scan

# The priors (equations 4 to 6), and purifying the spectra
USUAL_SPREADS = np.array([0.12, 0.04, 0.03])  # of shift (in widths), log stretch and lean, until they are learnt
TREND_SPREADS = np.array([0.15, 0.05])  # of a run's log stretch and lean, by which a column or an injection differs
TREND_REACH = 30.0  # typical peak widths, over which a compound's bearing on the trend falls to 1/e: drift is local
FREEDOM = 5.0  # degrees, of Student's t: an overloaded peak moves much further than most
WIDTH_SPREAD = 0.5  # of a compound's log width about the typical one; loose, as polar compounds are far broader
USUAL_SHAPE_ERROR = 0.02  # of the height, until it is learnt; large wine peaks typically depart by 0.5 to 4%
SHAPE_ERROR_RANGE = 0.002, 0.25  # the same; a looser shape would hold no neighbours apart
UNDECIDED = 5.0  # times a large peak's departures: its shape cannot tell whose so small a share is
FOOT = 0.03  # of its height: a real peak may have a foot of that size, however well its shape holds elsewhere

# The test (equations 7 and 8)
ENOUGH = 40.0  # the evidence for a compound: one ion at 9.7 standard deviations, or three at 5.3
BY_CHANCE = 9.0  # chi-square: one of some hundred ions reaches this anyway, so each counts only beyond it
ROGUE = 40.0  # chi-square, beyond which an ion counts ever less: any one ion may misbehave
ION_PRECISION = 0.003  # of its top ion: no ion of a spectrum is known better
RUN_TO_RUN = 0.08  # the share by which the ratio of two ions may differ between runs or loads
LINGERING = 0.12  # of an ion's height: how much of it may stay behind in the tail, in every run
YIELD_SPREAD = 0.15  # by this share, an ion that a peak's load brings about varies between runs

# Learning and measuring
FEW = 12  # runs that a window is learnt from; more find fainter compounds, at a cost in proportion
SAME_SPECTRA = 0.99  # the cosine at which two starts of PARAFAC2 agree
WORTH_LEARNING = 100.0  # the evidence in one run, with which a peak that measuring leaves is learnt
WORTH_INSISTING = 300.0  # the same in each further round
WORTH_LISTING = 1.5 * ENOUGH  # the same for unexplained.csv; each run is searched alone, so chance gives more

# Isomers (equation 9)
PROBABLY_TWO = 30.0  # chi-square, from which a row says so
SURELY_TWO = 150.0  # chi-square, from which it is parted; real shapes are never quite the model's
TOLD_APART = 1.2  # widths between two peaks; closer ones trade their areas

# Error bars and grades (equations 10 and 11)
ERROR_MARGIN = 1.25  # a factor: the noise and the background are estimates, and the noise is not quite normal
HIDDEN_ERROR = 0.15  # of the model error: what the ions' disagreement does not show, as a neighbour's trace
CROSSTALK = 0.3  # of two peaks' shape errors: the share of the smaller that passes; set on overlaid real peaks
DETECTED = 3.0  # standard errors, the usual limit of detection
GOOD_BELOW = 0.05  # of the areas: the doubt that a comparison of samples can bear
POOR_FROM = 0.15  # the same, from which a row seldom comes back in another set of runs
# Of the doubts. benchmarks/grade_weights.py holds the first four, which weigh error bars, and fits the others.
WEIGHTS = {
    "noise": 0.38,
    "misfit": 0.2,
    "overlap": 0.92,
    "factor": 0.17,
    "faint": 3.9,
    "background": 4.6,
    "evidence": 2.75,
    "wandering": 0.91,
    "unexplained": 0.9,
    "twin": 0.15,
}
# Of the common factor, per share of the background, of weak evidence, of unsure neighbours, and of the error bars.
FACTOR_WEIGHTS = np.array([0.42, 0.46, 0.5, 0.34])
