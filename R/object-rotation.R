# A rotated fit, and the search for the best rotation of its standardised loadings.

# ?dhpca_rotate explains the fields.
new_dhpca_rotated <- function(fit, transform, rotation, arguments) {
  colnames(transform) <- paste0("Factor", seq_len(fit$rank))
  scores <- if (fit$scores == "bartlett") "bartlett" else "regression"
  own <- if (fit$scores == scores) fit$x else fit$regression_scores
  structure(class = "dhpca_rotated", list(
    loadings = structure(unclass(fit$loadings) %*% transform, class = "loadings"),
    correlation = exact_correlation(solve(crossprod(transform))),
    x = if (!is.null(own)) factor_scores(own, fit, transform),
    noise_var = fit$noise_var, rotation = rotation, transform = transform, fit = fit,
    format_version = format_version, scores = scores, arguments = arguments
  ))
}

factor_scores <- function(scores, fit, transform) scores %*% (t(solve(transform)) / fit$sdev)

standardised_loadings <- function(rotated) {
  loadings <- unclass(rotated$loadings) / variable_sd(rotated$fit)
  rownames(loadings) <- variable_labels(rotated$fit)
  loadings
}

# The variables by the factor that each loads most on, and within that by size.
simple_order <- function(loadings) {
  order(max.col(abs(loadings), "first"), -apply(abs(loadings), 1, max))
}

# Each factor's correlation with its regression score.
factor_determinacy <- function(rotated) {
  model <- fit_model(rotated$fit, quiet_engine())
  turn <- t(solve(rotated$transform)) * sqrt(model$prior)
  sqrt(pmax(1 - colSums(turn * (model$posterior %*% turn)), 0))
}

# The fewest and the most starts, where they are cheap.
rotation_starts <- c(20, 200)

# Starts are limited to this total of variables times squared rank: a few tenths of a second of
# varimax in C, and some seconds of GPArotation in R. Its Lp rotations solve one weighted rotation
# after another, and a start takes ten times as long.
rotation_budgets <- c(native = 1e6, gradient = 1e5, reweighted = 1e4)

# Factors whose correlation matrix has an eigenvalue under this have run into one another.
collapsed_eigenvalue <- 1e-3

# `rotate(loadings, start, arguments, engine)` gives the rotated `loadings`, the `loss` that it
# minimised, whether it `converged`, and whether its first factor is a `general` one. `finish` goes
# on from the best of those. `takes` names the arguments, in order. The factors of an `ordered`
# criterion keep their places.
new_criterion <- function(name, rotate, takes = character(), budget = 0, ordered = FALSE,
                          finish = function(x, arguments) x) {
  list(
    name = name, rotate = rotate, takes = takes, budget = budget, ordered = ordered, finish = finish
  )
}

find_criterion <- function(name) {
  if (!is.character(name) || length(name) != 1 || is.na(name)) {
    abort("argument", "`rotation` must be one string, such as \"varimax\".")
  }
  budget <- rotation_budgets[["native"]]
  switch(name,
    none = new_criterion(name, NULL, ordered = TRUE),
    varimax = new_criterion(name, function(x, start, arguments, engine) {
      do.call(varimax_from, c(list(x %*% start, engine), arguments))
    }, c("normalize", "eps"), budget),
    promax = new_criterion(
      name, function(x, start, arguments, engine) varimax_from(x %*% start, engine), "m", budget,
      finish = function(x, arguments) {
        unclass(do.call(stats::promax, c(list(x), arguments))$loadings)
      }
    ),
    gradient_criterion(name)
  )
}

# With the arguments of stats::varimax(), whose `eps` is on the scale of the squared angle.
varimax_from <- function(x, engine, normalize = TRUE, eps = 1e-16) {
  lengths <- if (check_flag(normalize, "normalize")) sqrt(rowSums(x^2)) else 1
  turned <- run_varimax(unname(x / lengths), sqrt(eps), engine)
  squares <- turned$loadings^2
  list(
    loadings = turned$loadings * lengths, converged = turned$converged, general = FALSE,
    loss = sum(colMeans(squares)^2 - colMeans(squares^2))
  )
}

gradient_criterion <- function(name) {
  check_installed("GPArotation", paste0("for `rotation = \"", name, "\"`"))
  if (!name %in% getNamespaceExports("GPArotation")) {
    abort("argument", "`rotation` is \"", name, "\", which neither stats nor GPArotation has.")
  }
  peer <- getExportedValue("GPArotation", name)
  takes <- setdiff(names(formals(peer))[-1], "...")
  iterative <- "Tmat" %in% takes
  rotate <- function(x, start, arguments, engine) {
    if (iterative && is.null(arguments[["Tmat"]])) arguments$Tmat <- start
    # It warns of each start that does not converge, and only the best one matters.
    result <- suppressWarnings(do.call(peer, c(list(x), arguments)))
    if (!is.list(result) || !identical(dim(result$loadings), dim(x))) stop("it gave no loadings")
    list(
      loadings = unclass(result$loadings), converged = !isFALSE(result$convergence),
      loss = if (iterative) result$Table[[nrow(result$Table), 2]] else 0,
      # Bifactor criteria leave the first factor free, so their gradient for it is exactly 0.
      general = is.matrix(result$Gq) && isTRUE(all(result$Gq[, 1] == 0))
    )
  }
  budget <- rotation_budgets[[if ("gpaiter" %in% takes) "reweighted" else "gradient"]]
  # Those without iterations give each factor a reference variable, in order.
  new_criterion(name, rotate, takes, iterative * budget, ordered = !iterative)
}

# Spells out the names of arguments that were given in part or by position.
name_arguments <- function(arguments, criterion) {
  given <- names(arguments) %||% character(length(arguments))
  full <- criterion$takes[pmatch(given, criterion$takes)]
  blank <- !nzchar(given)
  full[blank] <- setdiff(criterion$takes, c(full, "Tmat"))[seq_len(sum(blank))]
  if (length(arguments) > 0) names(arguments) <- ifelse(is.na(full), given, full)
  arguments
}

# The matrix that turns the fit's loadings into the best rotated ones, in their order and signs.
# Given standardised loadings to be `near`, it searches only from those.
best_rotation <- function(fit, criterion, arguments, engine, near = NULL) {
  if (is.null(criterion$rotate)) {
    return(diag(fit$rank))
  }
  loadings <- unclass(fit$loadings) / variable_sd(fit)
  has_signal <- rowSums(loadings^2) > 0
  arguments <- for_kept_variables(arguments, fit, has_signal)
  loadings <- loadings[has_signal, , drop = FALSE]
  transform <- diag(1)
  fixed <- if (criterion$ordered) Inf else 0
  if (fit$rank > 1) {
    rotated <- withCallingHandlers(
      if (is.null(near)) {
        search_rotations(loadings, criterion, arguments, engine)
      } else {
        rotate_near(loadings, near[has_signal, , drop = FALSE], criterion, arguments, engine)
      },
      simpleError = function(error) {
        abort("argument", "The rotation \"", criterion$name, "\" failed: ", error$message, ".")
      }
    )
    transform <- qr.solve(loadings, rotated$loadings, 0)
    lengths <- factor_lengths(transform) %||% abort(
      "rank", "The rotation \"", criterion$name, "\" collapsed: one factor is a blend of the ",
      "others. Use `rotation = \"varimax\"`, or refit with a lower `rank`."
    )
    transform <- scale_columns(transform, lengths) # so that the factors have variance 1
    if (rotated$general) fixed <- max(fixed, 1)
  }
  arguments <- c(arguments, arguments[["methodArgs"]])
  arrange_factors(loadings, transform, fixed, arguments[["Target"]], arguments[["W"]])
}

# The criterion sees only the `kept` variables, so arguments that go by variable must follow.
for_kept_variables <- function(arguments, fit, kept) {
  for (name in setdiff(names(Filter(Negate(is.null), arguments)), "")) {
    value <- arguments[[name]]
    arguments[[name]] <- switch(name,
      Target = , W = variable_rows(value, name, fit, kept),
      normalize = {
        if (is.numeric(value)) drop(variable_rows(as.matrix(value), name, fit, kept)) else value
      },
      reference = , identity = variable_places(value, name, fit, kept),
      methodArgs = for_kept_variables(value, fit, kept),
      value
    )
  }
  arguments
}

# A matrix with a row for each variable, in the fit's order and only for those `kept`.
variable_rows <- function(value, name, fit, kept) {
  if (!is.matrix(value) && !is.data.frame(value)) {
    return(value)
  }
  value <- as.matrix(value)
  has_all <- nrow(value) == length(kept)
  places <- name_order(rownames(value), rownames(fit$rotation)[kept | has_all], name, nrow(value))
  value[if (has_all) places[kept] else places, , drop = FALSE]
}

# Where the variables that `value` picks from the fit's are among those `kept`.
variable_places <- function(value, name, fit, kept) {
  variables <- stats::setNames(seq_along(kept), rownames(fit$rotation))
  picked <- tryCatch(variables[value], error = function(error) NA)
  if (anyNA(picked) || anyDuplicated(picked) || length(picked) != fit$rank) {
    abort(
      "argument", "`", name, "` must pick a different variable for each factor, by name or place."
    )
  }
  if (!all(kept[picked])) {
    abort(
      "argument", "`", name, "` picks ", list_names(picked[!kept[picked]], names(variables)),
      ", with no signal. Pick another variable."
    )
  }
  match(picked, which(kept))
}

search_rotations <- function(loadings, criterion, arguments, engine) {
  rank <- ncol(loadings)
  affordable <- max(criterion$budget %/% (nrow(loadings) * rank^2), 1)
  if (any(c("Tmat", "randomStarts") %in% names(arguments))) affordable <- 1
  if (is.null(arguments[["Tmat"]])) {
    # The fit's own axes depend on the units, and so then would the starts.
    loadings <- fix_signs(loadings %*% svd(loadings, nu = 0)$v)
  }
  from_start <- function(k) {
    if (!is.null(engine$report)) engine$report("rotate", k)
    start <- if (k == 1) diag(rank) else matrix(stats::qnorm(scattered(rank^2, k)), rank)
    result <- criterion$rotate(loadings, orthonormalise(start), arguments, engine)
    if (!all(is.finite(result$loadings))) stop("its loadings are not finite")
    result
  }
  loss <- function(result) {
    if (is.null(factor_lengths(qr.solve(loadings, result$loadings, 0)))) Inf else result$loss
  }
  best <- best_of_starts(from_start, loss, pmin(rotation_starts, affordable), tolerance = 1e-7)
  if (!best$converged) {
    warn_of(c(not_converged = paste0(
      "The rotation \"", criterion$name, "\" did not converge. Try a lower `rank`, or more `maxit`."
    )))
  }
  revise(best, loadings = criterion$finish(best$loadings, arguments))
}

rotate_near <- function(loadings, near, criterion, arguments, engine) {
  arguments[c("Tmat", "randomStarts")] <- NULL
  result <- criterion$rotate(loadings, nearest_turn(loadings, near), arguments, engine)
  if (!result$converged) stop("it did not converge")
  revise(result, loadings = criterion$finish(result$loadings, arguments))
}

# The standard deviations of the factors that `transform` implies; NULL if they have collapsed.
# Some oblique criteria can drive factors into one another, and their loadings then grow unbounded.
factor_lengths <- function(transform) {
  if (rcond(transform) < sqrt(.Machine$double.eps)) {
    return(NULL)
  }
  inverse <- solve(transform)
  lengths <- sqrt(rowSums(inverse^2))
  if (min(svd(inverse / lengths, 0, 0)$d)^2 >= collapsed_eigenvalue) lengths
}

# The first `fixed` factors keep their places. A `target` fixes them all, and the sign of each that
# it gives a nonzero loading.
arrange_factors <- function(loadings, transform, fixed, target, weights) {
  rotated <- loadings %*% transform
  signs <- sign(colSums(fix_signs(rotated) * rotated))
  if (!is.null(target)) {
    fixed <- Inf
    signs[colSums(target * (weights %||% 1) != 0, na.rm = TRUE) > 0] <- 1
  }
  variance <- factor_variances(rotated, solve(crossprod(transform)))
  # Equal factors go by their first large loading, so that rounding does not decide.
  lead <- max.col(signif(t(abs(rotated)), 5), "first")
  places <- order(pmin(seq_along(signs), fixed + 1), -signif(variance, 5), lead)
  scale_columns(transform, signs)[, places, drop = FALSE]
}

# Correlated factors share variance, and this gives each its part.
factor_variances <- function(loadings, correlation) diag(correlation %*% crossprod(loadings))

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
