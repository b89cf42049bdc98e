# The constants that several subjects share. Every other one stands beside the code that uses it.

# ---- Rounding ----

# Less than any variance that matters, and safe to divide by.
tiny <- 1e-200

# A quantity counts as more than rounding at this many times the error of one operation.
rounding_margin <- 100

# Two results of a long computation tie if they differ by under this share.
tie_share <- 1e-13

# A sum of squares may be found as a difference if it keeps this share of the larger term. Otherwise
# too many digits cancel.
least_kept_squares <- 1e-4

# ---- Noise ----

# No fit divides by a noise variance under this share of the median. A quiet variable's noise is
# known only roughly, and its error would pass for a component.
noise_floor_share <- 0.01

# The floor of factanal() on a noise variance, as a share of its variable's variance.
least_uniqueness <- 0.005

# ---- Chance ----

# The level of the tests that name a pair of variables or an unusual row.
false_alarm_rate <- 0.01

# A statistic is beyond chance at this many of its standard errors.
chance_errors <- 4

# Real noise is never quite independent. A correlation under this moves a fit little: between
# neighbouring rows, it adds a fifth to the variance of a sample covariance.
notable_correlation <- 0.3

# ---- Work ----

# Two estimates that depend on one another are updated in turn for at most this many rounds. Those
# that settle at all do so in a few.
most_rounds <- 30

# The same for a search among pairs or ranks, which usually repeats itself by the third round and
# may otherwise cycle.
most_search_rounds <- 8

# Up to so many variables, inverting their covariance matrix adds little to a fit. So a fit keeps
# the terms of its test, and collinear variables are sought by their partial correlations.
most_inverted_variables <- 250

# The lower end of the spectrum is examined for up to so many variables, to see whether their sums
# are constant or their `covmat` was smoothed.
most_judged_variables <- 500
