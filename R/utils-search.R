# Searches from several starts that leave R's random numbers alone.

# Numbers between 0 and 1 that look random, and depend on `seed` alone.
scattered <- function(count, seed) (sin(seq_len(count) * 12.9898 + seed * 78.233) * 43758.5453) %% 1

# The result of `from_start(k)` whose `loss` is least; the earliest, of those within `tolerance`.
# It tries from `counts[1]` to `counts[2]` starts, and stops once the rule of Boender and Rinnooy
# Kan (1987) expects under half a minimum to be still unseen.
best_of_starts <- function(from_start, loss, counts, tolerance) {
  best <- NULL
  minima <- numeric()
  for (k in seq_len(counts[[2]])) {
    result <- from_start(k)
    value <- loss(result)
    if (k == 1 || value < min(minima) - tolerance) best <- result
    if (!any(value == minima | abs(value - minima) <= tolerance)) minima <- c(minima, value)
    found <- length(minima)
    if (k >= counts[[1]] && k > 2 * found^2 + 3 * found + 2) break
  }
  best
}
