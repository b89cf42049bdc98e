# See "Maximum likelihood" in the methods vignette.

# Further starts are tried up to this many variables. Beyond it one variable seldom holds a
# component, which is what makes a second maximum, and each start would cost as much as the fit.
most_restarted_variables <- 60

# The fewest and the most starts where there are several. With pairs each costs far more.
likelihood_starts <- c(6, 40)
correlated_starts <- c(4, 4)

estimate_ml <- function(problem, rank, settings) {
  start <- if (is.null(problem$nearby)) whitened_start else whitened_nearby
  start <- start(problem, rank)
  search <- if (is.null(problem$nearby) && settings$searches) best_maximum else maximise_likelihood
  whitened <- with_lower_floors(better_of_em(search(start, settings), start, settings), settings)
  unwhiten(with_dominant(whitened), whitened$factor, problem$engine)
}

# With missing cells, EM's own maximum is one more to try. The search has often found the same one.
better_of_em <- function(found, start, settings) {
  noise <- start$problem$missing$noise[start$problem$active]
  if (is.null(noise) || is.null(found$fit$deviance) || !is.null(start$problem$nearby)) {
    return(found)
  }
  own <- maximise_likelihood(found, settings, noise = noise * start$factor^2)
  if (own$fit$deviance < found$fit$deviance - same_deviance) own else found
}

# A floor is meant for a Heywood case. A variable that is merely quiet is well predicted by the
# others, and its floor comes down to this share of the variance that they leave. So many rounds
# take it to about 1e-11 of the variance, and what needs more counts as an exact copy.
quiet_floor <- c(share = 0.02, rounds = 6)

# With exact copies the likelihood has no maximum, so the floors stay. With fewer rows than
# variables, such exact dependence arises by chance.
with_lower_floors <- function(whitened, settings) {
  if (isTRUE(whitened$problem$dof < problem_dimension(whitened$problem))) {
    return(whitened)
  }
  lowered <- whitened
  for (round in 0:quiet_floor[["rounds"]]) {
    excess <- floor_excess(lowered)
    if (all(excess == 1)) {
      return(lowered)
    }
    if (round < quiet_floor[["rounds"]]) {
      lowered <- maximise_likelihood(revise(lowered, floor = lowered$floor / excess), settings)
    }
  }
  revise(whitened, fit = revise(whitened$fit, unbounded = TRUE))
}

# How many times too high each variable's floor is; 1 if it is under twice, or does not hold.
floor_excess <- function(whitened) {
  fit <- whitened$fit
  problem <- whitened$problem
  # The floor of a partner holds its correlation under 1.
  held <- setdiff(fit$at_floor, unlist(problem$gram$pairs[c("first", "second")]))
  excess <- rep(1, length(fit$noise))
  if (length(held) > 0) {
    signal <- cbind(with_projection(problem$gram)$removed, fit$vectors) / sqrt(fit$noise)
    # One less its leverage is a variable's noise over its variance given the others.
    leverage <- row_squares(orthonormalise(signal, problem$engine), problem$engine)
    excess[held] <- (1 - leverage[held]) / quiet_floor[["share"]]
  }
  replace(excess, excess < 2, 1)
}

# The highest of the maxima from the whitened start, from that of Joreskog (1967), which factanal()
# uses, and from scattered ones.
best_maximum <- function(start, settings) {
  first <- maximise_likelihood(start, settings)
  gram <- start$problem$gram
  n_vars <- length(gram$diagonal)
  if (n_vars > most_restarted_variables || is.null(gram$off_diagonal) ||
    length(start$fit$values) < start$rank) {
    return(first)
  }
  # Each variable's residual variance given all the others. Where that is far under the start's
  # noise, nearly collinear variables can hold components that no other start gives them.
  inverse <- invert_system(stored_off_diagonal(gram), gram$diagonal, start$problem$engine)$inverse
  partial <- 1 / diag(inverse)
  # A singular matrix leaves no residual, and then the start's own noise sets the scale.
  partial <- ifelse(is.finite(partial) & partial > 0, partial, start$fit$noise)
  from_start <- function(k) {
    if (k == 1) {
      return(first)
    }
    noise <- if (k == 2) {
      (1 - start$rank / n_vars / 2) * partial
    } else {
      # Second maxima have some variable's noise near zero, so the scattered shares lean that way.
      scattered(n_vars, k)^2 * pmax(partial, start$fit$noise)
    }
    maximise_likelihood(start, settings, noise = pmax(noise, tiny))
  }
  counts <- if (is.null(gram$pairs)) likelihood_starts else correlated_starts
  best_of_starts(from_start, function(whitened) whitened$fit$deviance, counts, same_deviance)
}
