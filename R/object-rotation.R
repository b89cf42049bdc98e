# The search for the best rotation of a fit's standardised loadings.

# The fewest and the most starts, where they are cheap.
rotation_starts <- c(20, 200)

# Starts are limited to this total of variables times squared rank: a few tenths of a second of
# varimax in C, and some seconds of GPArotation in R.
rotation_budgets <- c(native = 1e6, gradient = 1e5)

# Factors whose correlation matrix has an eigenvalue under this have run into one another.
collapsed_eigenvalue <- 1e-3

# `rotate(loadings, start, arguments, engine)` gives the rotated `loadings`, the `loss` that it
# minimised and whether it `converged`. `finish` goes on from the best of those. The first `fixed`
# factors keep their places.
new_criterion <- function(name, rotate, budget = 0, fixed = 0, finish = function(x, arguments) x) {
  list(name = name, rotate = rotate, budget = budget, fixed = fixed, finish = finish)
}

find_criterion <- function(name) {
  if (!is.character(name) || length(name) != 1 || is.na(name)) {
    abort("argument", "`rotation` must be one string, such as \"varimax\".")
  }
  budget <- rotation_budgets[["native"]]
  switch(name,
    none = new_criterion(name, NULL, fixed = Inf),
    varimax = new_criterion(name, function(x, start, arguments, engine) {
      do.call(varimax_from, c(list(x %*% start, engine), arguments))
    }, budget),
    promax = new_criterion(
      name, function(x, start, arguments, engine) varimax_from(x %*% start, engine), budget,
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
    loadings = turned$loadings * lengths, converged = turned$converged,
    loss = sum(colMeans(squares)^2 - colMeans(squares^2))
  )
}

gradient_criterion <- function(name) {
  check_installed("GPArotation", paste0("for `rotation = \"", name, "\"`"))
  if (!name %in% getNamespaceExports("GPArotation")) {
    abort("argument", "`rotation` is \"", name, "\", which neither stats nor GPArotation has.")
  }
  peer <- getExportedValue("GPArotation", name)
  iterative <- "Tmat" %in% names(formals(peer))
  rotate <- function(x, start, arguments, engine) {
    if (iterative && is.null(arguments[["Tmat"]])) arguments$Tmat <- start
    # It warns of each start that does not converge, and only the best one matters.
    result <- suppressWarnings(do.call(peer, c(list(x), arguments)))
    if (!is.list(result) || !identical(dim(result$loadings), dim(x))) stop("it gave no loadings")
    list(
      loadings = unclass(result$loadings), converged = !isFALSE(result$convergence),
      loss = if (iterative) result$Table[[nrow(result$Table), 2]] else 0
    )
  }
  # Those without iterations give each factor a reference variable, in order.
  fixed <- if (!iterative) Inf else if (startsWith(name, "bifactor")) 1 else 0
  new_criterion(name, rotate, iterative * rotation_budgets[["gradient"]], fixed)
}

# The matrix that turns the fit's loadings into the best rotated ones, in their order and signs.
# Given standardised loadings to be `near`, it searches only from those.
best_rotation <- function(fit, criterion, arguments, engine, near = NULL) {
  if (is.null(criterion$rotate)) {
    return(diag(fit$rank))
  }
  loadings <- unclass(fit$loadings) / variable_sd(fit)
  has_signal <- rowSums(loadings^2) > 0
  for (name in intersect(c("Target", "W"), names(arguments))) {
    arguments[[name]] <- variable_rows(arguments[[name]], name, fit, has_signal)
  }
  loadings <- loadings[has_signal, , drop = FALSE]
  transform <- diag(1)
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
    transform <- unit_factors(qr.solve(loadings, rotated, 0), criterion$name)
  }
  arrange_factors(loadings, transform, criterion$fixed, arguments[["Target"]], arguments[["W"]])
}

# A matrix with a row for each variable, in the fit's order and only for those `kept`.
variable_rows <- function(value, name, fit, kept) {
  if (!is.matrix(value) && !is.data.frame(value)) {
    return(value)
  }
  value <- as.matrix(value)
  if (nrow(value) == length(kept)) {
    return(value[name_order(rownames(value), rownames(fit$rotation), name, nrow(value))[kept], ,
                 drop = FALSE])
  }
  places <- name_order(rownames(value), rownames(fit$rotation)[kept], name, nrow(value))
  value[places, , drop = FALSE]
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
  criterion$finish(best$loadings, arguments)
}

rotate_near <- function(loadings, near, criterion, arguments, engine) {
  arguments[c("Tmat", "randomStarts")] <- NULL
  result <- criterion$rotate(loadings, nearest_turn(loadings, near), arguments, engine)
  if (!result$converged) stop("it did not converge")
  criterion$finish(result$loadings, arguments)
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

# The transform, scaled so that the factors have variance 1.
unit_factors <- function(transform, name) {
  lengths <- factor_lengths(transform) %||% abort(
    "rank", "The rotation \"", name, "\" collapsed: one factor is a blend of the others. ",
    "Use `rotation = \"varimax\"`, or refit with a lower `rank`."
  )
  scale_columns(transform, lengths)
}

# A `target` fixes the order of the factors, and the sign of each that it gives a nonzero loading.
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
