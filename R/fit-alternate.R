# The one loop that alternates between a fit and the noise factors of its observations, or of a
# tensor's slices. See "Separable noise" in the methods vignette.

# A wild row that has taken a component loses it in a round or two. If components still rest on a
# few rows after this many, others are taking their places, and the factors will never settle.
most_spiked_rounds <- 2

# `fit` was made with the factors `noise`. `read_noise(fit)` proposes new ones, or NULL to give up,
# and `refit(noise, fit)` fits with them. Returns the last `fit` and `noise`, and whether they
# `settled`: their logs would move by under the tolerance, in root mean square.
alternate <- function(fit, noise, read_noise, refit, tolerance, max_rounds, frequency = 1) {
  last_step <- 0
  damping <- 1
  for (round in seq_len(max_rounds)) {
    proposed <- read_noise(fit)
    if (is.null(proposed)) break
    step <- log(proposed / noise)
    average <- function(values) stats::weighted.mean(values, rep_len(frequency, length(step)))
    # Only the factors' ratios matter.
    step <- (step - average(step)) * (frequency > 0)
    if (sqrt(average(step^2)) <= tolerance) {
      return(list(fit = fit, noise = noise, settled = TRUE))
    }
    # A row at the point of taking a component swings between two weights, so its steps are halved.
    swings <- step * last_step < 0 & abs(step) > abs(last_step) / 2
    damping <- damping / (1 + swings)
    last_step <- damping * step
    noise <- noise * exp(last_step)
    fit <- refit(noise, fit)
  }
  list(fit = fit, noise = noise, settled = FALSE)
}

# A likelihood fit of this rank, with the observations evened out as in the `last` one, and
# then again up to `max_rounds` times. `even(obs_noise)` gives the problem to fit.
even_and_fit <- function(problem, rank, last, even, floor_share, tolerance, max_rounds,
                         settings = loose_settings(), start_settings = settings) {
  fit_to <- function(source, obs_noise, last) {
    start <- whitened_fit(source, rank, last, start_settings)
    revise(maximise_likelihood(start, settings, floor_share), obs_noise = obs_noise)
  }
  first <- fit_to(last$source %||% even(last$obs_noise), last$obs_noise, last)
  if (is.null(problem$view) || first$problem$exhausted) {
    return(list(fit = first, settled = TRUE))
  }
  spiked_rounds <- 0
  read_noise <- function(fit) {
    rows <- read_observations(problem, fit)
    spiked_rounds <<- spiked_rounds + rows$spiked
    if (spiked_rounds <= most_spiked_rounds) rows$obs_noise
  }
  alternate(
    first, last$obs_noise %||% 1, read_noise,
    function(obs_noise, last) fit_to(even(obs_noise), obs_noise, last), tolerance, max_rounds,
    problem$frequency
  )
}
