# What a fit records of its doubts, and the warnings and messages that tell of them.

# What a fit keeps of its settings, so that it can be made again.
kept_settings <- c("iterations", "tol", "max_iterations", "gap")

diagnose <- function(estimate, problem, origin, settings) {
  active <- problem$active
  rank <- length(estimate$values)
  leaves_residual <- !isTRUE(rank >= problem$dof)
  list(
    identified = !settings$imputes ||
      (identifies(problem, rank) && leaves_residual && !estimate$undetermined),
    precise = estimate$precise %||% is_precise(estimate),
    n_spare = as.integer(estimate$n_spare),
    n_removed = estimate$n_removed,
    constant = seq_len(problem$n_vars)[-active],
    blank = origin$blank,
    safeguards = settings$safeguards,
    scale_estimated = origin$scale_estimated,
    at_floor = active[estimate$at_floor],
    unlinked = unlinked_sets(problem, rank),
    obs_prior = estimate$obs_prior,
    least_squares = FALSE,
    frequencies = origin$frequencies,
    unknown = origin$unknown,
    settings = c(settings[kept_settings], center_estimated = problem$center_estimated),
    noisy_rows = FALSE,
    likelihood = NULL,
    from_covmat = origin$from_covmat,
    seen_sets = NULL,
    n_seen = if (!is.null(problem$holes)) {
      seen_weights(problem$holes, squared_weights(problem), problem$n_vars, problem$engine)
    },
    smoothed = origin$from_covmat && is_smoothed(problem, estimate$noise),
    pairs = NULL,
    closure = closure_record(estimate, problem, origin),
    blank_names = origin$blank_names,
    loading_prior = NULL,
    tsp = origin$tsp,
    second_axis = NULL
  )
}

# In the data's units, with each variable's `noise` before closing if the estimator found that.
closure_record <- function(estimate, problem, origin) {
  if (!is.null(problem$closure) && length(estimate$values) < problem_dimension(problem)) {
    noise <- estimate$open_noise
    if (!is.null(noise)) noise <- drop(spread_active(noise, problem)) * origin$unit * origin$unit
    c(lapply(origin$closure, drop), list(noise = noise))
  }
}

fit_findings <- function(fit, to_convergence, dof) {
  c(
    not_identified = if (!fit$diagnostics$identified) explain_unidentified(fit, dof),
    unlinked = if (!is.null(fit$diagnostics$unlinked)) explain_unlinked(fit),
    few_observations = if (method_of(fit$method)$likelihood) explain_few_observations(fit),
    not_converged = if (!fit$converged && to_convergence) explain_unconverged(fit),
    precision = if (!fit$diagnostics$precise) {
      paste(
        "The weakest components are at the limit of floating-point precision.",
        "Complete data, fitted with safeguards, goes furthest."
      )
    },
    zero_sdev = if (any(fit$sdev == 0)) {
      paste0(
        "No signal is left for ", toString(colnames(fit$rotation)[fit$sdev == 0], width = 40),
        ": `sdev` is zero.",
        if (any(fit$sdev > 0)) paste0(" Use `rank = ", sum(fit$sdev > 0), "`."),
        if (!fit$diagnostics$safeguards) " Or try `control = dhpca_control(safeguards = TRUE)`."
      )
    },
    range = if (!is.finite(fit$total_var) || fit$total_var < .Machine$double.xmin) {
      "`noise_var` and `total_var` are beyond the range of a double. Rescale the data."
    }
  )
}

# Only what is still open to this fit.
suggest_simpler <- function(fit, last, units_matter = TRUE) {
  options <- c(
    if (units_matter && !fit$diagnostics$scale_estimated) {
      paste0("`scale = TRUE`", if (length(fit$diagnostics$constant) > 0) " without the constants")
    },
    if (fit$rank > 1) "a lower `rank`"
  )
  paste0("Try ", toString(options), if (length(options) > 0) " or ", last, ".")
}

explain_unconverged <- function(fit) {
  method <- method_of(fit$method)
  last <- if (method$separable && all(fit$blocks$converged)) {
    paste0("`method = \"", default_method, "\"`: the observations' noise did not settle")
  } else {
    "more `max_iterations` in `dhpca_control()`"
  }
  paste("The fit did not converge.", suggest_simpler(fit, last, !method$likelihood))
}

# A component rests on a few observations if Kish's effective count of its squared scores is under
# this `count`, and under this `share` of the rows. Normal scores give a third of the rows.
few_observations <- c(count = 10, share = 1 / 500)

explain_few_observations <- function(fit) {
  if (is.null(fit$x) || nrow(fit$x) * few_observations[["share"]] <= 1) {
    return(NULL)
  }
  weights <- if (is.null(fit$na.action)) fit$weights
  squares <- (fit$x / max(fit$sdev, tiny))^2 * (weights %||% 1) * (fit$size %||% 1) /
    (fit$obs_noise %||% 1)
  frequency <- rep_len(if (fit$diagnostics$frequencies) weights %||% 1 else 1, nrow(squares))
  shares <- scale_columns(squares, 1 / (colSums(squares, na.rm = TRUE) + tiny))
  fewest <- min(few_observations[["count"]], few_observations[["share"]] * sum(frequency))
  few <- colSums(shares^2 / frequency, na.rm = TRUE) * fewest > 1
  if (any(few)) {
    paste0(
      "Only a few observations carry ", toString(colnames(fit$x)[few], width = 40), ". If many ",
      "variables are rarely non-zero, as words are, use `method = \"", default_method, "\"`.",
      if (is.null(fit$obs_noise)) " If some rows are outliers, use `method = \"separable\"`."
    )
  }
}

explain_unlinked <- function(fit) {
  sets <- fit$diagnostics$unlinked
  memberships <- tabulate(unlist(sets), nrow(fit$rotation))
  shown <- utils::head(sets, 5)
  names <- vapply(shown, function(set) {
    list_names(set[order(memberships[set])], rownames(fit$rotation))
  }, "")
  shared <- max(utils::combn(shown, 2, function(two) length(intersect(two[[1]], two[[2]]))))
  paste0(
    "Too few observations link these sets of variables, so their relation is not identified: ",
    paste0("(", names, ")", collapse = "; "),
    if (length(sets) > 5) paste(" and", length(sets) - 5, "more"), ". ",
    if (shared > 0) {
      paste0(
        "They share ", if (length(sets) > 2) "at most ", count_of(shared, "variable"),
        ", and rank ", fit$rank, " needs ", fit$rank, ". Fills use only what is shared. "
      )
    },
    "Fit each set alone."
  )
}

explain_unidentified <- function(fit, dof) {
  n_vars <- count_varying(fit)
  allows <- function(rank) is_identified(model_dimension(fit), rank, n_vars)
  too_few <- if (isTRUE(fit$rank >= dof)) {
    "the observations are"
  } else if (!allows(fit$rank)) {
    paste0(n_vars, if (n_vars < nrow(fit$rotation)) " non-constant", " variables are")
  }
  paste0("The noise is not identified: ", if (is.null(too_few) && is_lost_to_pairs(fit)) {
    paste0(
      "a component cannot be told from the noise that is `correlated`. Either the rank is too ",
      "high, or a set holds all of a factor's variables, and that factor passes for its noise. ",
      "The set with the most shared noise is ",
      list_names(strongest_set(fit), rownames(fit$rotation)),
      ". Give fewer pairs, or a lower `rank`."
    )
  } else if (is.null(too_few)) {
    paste("a component rests on one variable alone.", suggest_simpler(fit, "leaving it out"))
  } else {
    allowed <- sum(allows(seq_len(min(fit$rank, ceiling(dof) - 1, na.rm = TRUE))))
    paste0(
      too_few, " too few for rank ", fit$rank, ". Use `",
      if (allowed > 0) paste("rank =", allowed) else paste0("method = \"", fallback_method, "\""),
      "`."
    )
  })
}

describe_doubts <- function(fit) {
  doubts <- c(
    if (!fit$converged) "did not converge",
    if (!fit$diagnostics$identified) "noise not identified",
    if (!is.null(fit$diagnostics$unlinked)) "some variables are not linked",
    if (!fit$diagnostics$precise) "floating-point precision ran out",
    if (any(fit$sdev == 0)) "a component has no signal"
  )
  if (length(doubts) > 0) paste0("Caution: ", paste(doubts, collapse = "; "), ".")
}

# One row's excess of noise spoils a fit from this share of the weakest component's squares.
spoiling_share <- 0.4

# Whether some observation has more noise than the others, beyond chance, and by that much. `scored`
# is from score_input().
has_noisy_rows <- function(fit, scored, engine) {
  real <- fit$sdev[seq_len(fit$rank - fit$diagnostics$n_spare)] / scored$unit
  if (is.null(scored$squares) || !is.null(scored$obs_noise) || !any(real > 0)) {
    return(FALSE)
  }
  spoiling <- spoiling_share * min(real[real > 0])^2 * (fit$n_obs - 1)
  weight <- scored$size %||% 1
  # Rounding in a far stronger component's squares would pass for noise.
  longest <- max(scored$squares) * max(weight)
  if (longest < spoiling || longest * sqrt(.Machine$double.eps) > spoiling) {
    return(FALSE)
  }
  inside <- row_squares(scored$projection / scored$unit, engine)
  outside <- ((scored$squares - inside) * weight)[(fit$weights %||% 1) > 0]
  noise <- pmax.int(fit$noise_var / max(fit$noise_var), 0)
  dof <- max(sum(noise)^2 / sum(noise^2) - fit$rank, 1)
  # The most that any row's residual squares would be, over their median, in 99% of draws.
  chance <- stats::qchisq(0.01 / length(outside), dof, lower.tail = FALSE) / stats::qchisq(0.5, dof)
  isTRUE(max(outside) - chance * quick_median(outside) > spoiling)
}

# A variable that holds this share of a component is that component.
lone_share <- 0.9

# What is no fault of the fit, but seldom what its user expects. `guess` is of the effects, and
# `copies` are the variables that are exact copies or sums of others.
surprises <- function(fit, guess, copies) {
  lone <- which(column_ranges(fit$rotation)[2, ]^2 > lone_share & fit$sdev > 0)
  n_spare <- fit$diagnostics$n_spare
  closure <- fit$diagnostics$closure
  c(
    single_variable = if (length(lone) > 0 && fit$diagnostics$identified) {
      leads <- apply(fit$rotation[, lone, drop = FALSE], 2, which.max)
      names <- readable(variable_labels(fit)[leads])
      paste0(
        "One variable is a component by itself: ",
        toString(paste0("PC", lone, " is `", names, "`"), width = 100), ". ",
        suggest_simpler(fit, "leaving the variable out")
      )
    },
    noisy_rows = if (fit$diagnostics$noisy_rows) {
      paste0(
        "The observations differ in noise by enough to spoil this fit. Use `method = ",
        "\"separable\"`. Or, if it is their components that you want, make them the variables: ",
        "`variables = \"", setdiff(c("rows", "columns"), fit$variables), "\"`."
      )
    },
    if (!method_of(fit$method)$keeps_diagonal && is.null(closure) == is.null(guess$closure)) {
      explain_guess(guess, modelled = !is.null(closure$noise))
    },
    copies = if (length(copies) > 0) {
      paste0(
        "These are copies or sums of other variables to four digits or more, so their `noise_var` ",
        "is only a floor: ", list_names(copies, rownames(fit$rotation)), "."
      )
    },
    spare = if (n_spare > 0) {
      paste0(
        "Only ", fit$rank - n_spare, " of ", count_of(fit$rank, "component"), " stood above the ",
        "noise. The diagonal was not iterated for the rest, so `noise_var` may be too high.",
        if (n_spare < fit$rank) paste0(" Use `rank = ", fit$rank - n_spare, "`.")
      )
    }
  )
}
