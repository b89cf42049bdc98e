#' Tidy data frames from a fit
#'
#' Methods for the generics that broom exports, with broom's columns for
#' [prcomp()]. Percentages are of the total variance, noise included.
#'
#' @section Unusual observations:
#' * `.distance` is the squared Mahalanobis distance of a row's observed cells under the fitted
#'   covariance. A separable fit gives every row the mean noise here, so a noisy row stands out.
#' * `.df` is the number of those cells, less any constant variables and `obs_effects`.
#' * `.p.value` is the chance of so large a distance in a normal row from the same source. It allows
#'   for the error of the fit, which makes fitted rows look nearer than new ones. So give fitted
#'   rows as `data`, and others as `newdata`.
#' * `.worst` names the variable with the largest standardised residual; see [residuals.dhpca()].
#'
#' Use `"ml"` to monitor. The default method estimates a small noise variance only roughly, and one
#' that is too low inflates `.distance`. So except for `"ml"` and `"separable"`, the p-value is that
#' of a smaller distance, with each noise variance raised by up to two standard errors. A large
#' `.distance` beside a large `.p.value` means that some noise is poorly known.
#'
#' The p-values of `"svd"` assume equal noise. Real data with long tails gives more small p-values
#' than normal rows would. A variable that was constant or blank in the fit is not judged.
#'
#' @param x A `"dhpca"` fit.
#' @param matrix String. `"u"`, `"samples"`, `"scores"` or `"x"` gives the columns
#'   `row`, `PC` and `value`. `"v"`, `"rotation"`, `"loadings"` or `"variables"`
#'   gives `column`, `PC` and `value`, from `rotation`. `"d"`, `"eigenvalues"` or
#'   `"pcs"` gives `PC`, `std.dev`, `percent` and `cumulative`. `"noise"` gives
#'   `column` and `noise.var`.
#' @param data The fitted data frame or matrix, to put beside its scores. The result has the fitted
#'   rows, in their order, and a message tells of any others. Rows are matched by their values if
#'   `data` holds the variables, or else by their names, or else by position. The columns of a
#'   sparse `Matrix` are not copied. For `glance()`, it is as in [summary.dhpca()].
#' @param newdata A data frame or matrix to score and put beside its scores.
#' @param ... Ignored, with a warning unless it is one of broom's own, such as `conf.int`.
#' @return A tibble, or a data frame if the tibble package is not installed.
#'   `glance()` has one row, which ends with the `statistics` of [summary.dhpca()]. A message
#'   says why a test is lacking or in doubt.
#'   `augment()` adds `.rownames`, `.fittedPC1` onwards, `.score_distance` (the length of the scores
#'   in units of `sdev`), and for a separable fit `.obs_noise`. If the data holds the variables, it
#'   also adds `.orthogonal_distance` (the length of the centred and scaled residual) and the four
#'   columns under Unusual observations.
#' @examplesIf requireNamespace("generics", quietly = TRUE)
#' fit <- dhpca(mtcars, 2, scale = TRUE)
#' generics::tidy(fit, "pcs")
#' generics::glance(fit)
#' generics::augment(fit, mtcars)
#' @exportS3Method generics::tidy
tidy.dhpca <- function(x, matrix = "u", ...) { # nolint: object_name_linter.
  x <- opened(x, ...)
  kinds <- c(
    u = "scores", samples = "scores", scores = "scores", x = "scores",
    v = "rotation", rotation = "rotation", loadings = "rotation", variables = "rotation",
    d = "pcs", eigenvalues = "pcs", pcs = "pcs", noise = "noise"
  )
  shares <- signal_shares(x)
  as_tidy(switch(kinds[[check_choice(matrix, "matrix", names(kinds))]],
    scores = long_format(fit_scores(x), "row"),
    rotation = long_format(x$rotation, "column"),
    pcs = data.frame(
      PC = seq_len(x$rank), std.dev = x$sdev, percent = shares, cumulative = cumsum(shares)
    ),
    noise = data.frame(column = row_labels(x$rotation), noise.var = unname(x$noise_var))
  ))
}

#' @rdname tidy.dhpca
#' @exportS3Method generics::glance
glance.dhpca <- function(x, ..., data = NULL) { # nolint: object_name_linter.
  x <- opened(x, ...)
  tested <- catch_memory(model_statistics(x, if (!is.null(data)) read_data(x, data)))
  # Nobody expects a test of the other methods, unless they gave the data for one.
  if (length(tested$notes) > 0 && (method_of(x$method)$maximises || !is.null(data))) {
    inform("test", paste(sub("summary(", "glance(", tested$notes, fixed = TRUE), collapse = "\n"))
  }
  as_tidy(data.frame(
    rank = x$rank, method = x$method, total.var = x$total_var,
    signal.percent = sum(signal_shares(x)), noise.percent = sum(x$noise_var) / x$total_var,
    iterations = sum(x$blocks$iterations), converged = x$converged, nvars = nrow(x$rotation),
    nobs = x$n_obs, tested$statistics
  ))
}

#' @rdname tidy.dhpca
#' @exportS3Method generics::augment
augment.dhpca <- function(x, data = NULL, newdata = NULL, ...) { # nolint: object_name_linter.
  x <- opened(x, ...)
  scored <- scored_rows(x, newdata)
  scores <- scored$scores
  beside <- observations_frame(newdata %||% data, x$variables)
  aligned <- if (!is.null(newdata)) {
    list(rows = seq_len(nrow(scores)), scored = scored)
  } else if (!is.null(dim(data))) {
    fitted_rows(x, data)
  }
  inform_of_other_rows(x, aligned)
  in_order <- identical(aligned$rows, seq_len(NROW(beside)))
  if (!in_order) beside <- beside[aligned$rows, , drop = FALSE]
  far <- if (!is.null(aligned$scored)) catch_memory(outlier_columns(x, aligned, is.null(newdata)))
  within <- sqrt(drop(unname(scores)^2 %*% ifelse(x$sdev > 0, 1 / x$sdev^2, 0)))
  labels <- as.character(row_labels(scores))
  dimnames(scores) <- list(NULL, paste0(".fitted", colnames(scores)))
  added <- c(
    as.data.frame(scores), list(.score_distance = within), far[1],
    list(.obs_noise = unname(scored$obs_noise)), far[-1]
  )
  added <- Filter(Negate(is.null), added)
  beside <- as.list(beside)[!names(beside) %in% c(".rownames", names(added))]
  columns <- c(list(.rownames = labels), beside, added)
  as_tidy(structure(columns, class = "data.frame", row.names = seq_along(labels)))
}

# `aligned` is as from fitted_rows(). A formula has left rows out on purpose.
inform_of_other_rows <- function(fit, aligned) {
  advice <- "To score and judge all its rows, give it as `newdata`."
  if (isTRUE(aligned$changed)) {
    inform(
      "new_rows", "`data` is not exactly what was fitted, so it stands beside the fitted scores, ",
      "with no distances. ", advice
    )
  } else if (isTRUE(aligned$n_others > 0) && is.null(fit$terms)) {
    left_out <- count_of(aligned$n_others, "unfitted row")
    inform("new_rows", "Left out ", left_out, " of `data`. ", advice)
  }
}

outlier_columns <- function(fit, aligned, fitted) {
  engine <- local_engine()
  scored <- aligned$scored
  count <- nrow(scored$scores)
  weight <- if (fitted) weights_in_fit(fit, aligned$rows, count) else 0
  found <- if (count > 0) row_outlyingness(fit, scored, weight, engine)
  worst <- if (count > 0) worst_variables(fit, scored, found$df, engine)
  lapply(FUN = `[`, aligned$rows, X = list(
    .orthogonal_distance = residual_distances(fit, scored, engine),
    .distance = as.double(found$distance), .df = as.integer(found$df),
    .p.value = exp(as.double(found$log_p)), .worst = as.character(worst)
  ))
}

#' A table of the variables
#'
#' The loadings are standardised: each is divided by its variable's standard deviation under the
#' model, as in [factanal()] and the printout of [dhpca_rotate()]. For those in the data's units,
#' use [loadings()]. [confint.dhpca()] is in the data's units too, so fit with `scale = TRUE` to
#' have its intervals match this table, to within the model's misfit in each variable's variance.
#'
#' @param x A fit from [dhpca()] or [dhpca_rotate()].
#' @param row.names `NULL`, or a character vector of row names.
#' @param optional,... Ignored.
#' @return A data frame with a row for each variable: `variable`, a column for each component or
#'   factor, `communality` (the share of its variance that is signal) and `uniqueness` (the rest).
#' @examples
#' as.data.frame(dhpca_rotate(dhpca(attitude, 2, "ml")))
#' @export
as.data.frame.dhpca <- function(x, row.names = NULL, # nolint: object_name_linter.
                                optional = FALSE, ...) {
  x <- migrate(x)
  fit <- x[["fit"]] %||% x
  communality <- variable_table(fit)$communality
  data.frame(
    variable = variable_labels(fit), unclass(x$loadings) / unname(variable_sd(fit)),
    communality = communality, uniqueness = 1 - communality, row.names = row.names
  )
}

#' @rdname as.data.frame.dhpca
#' @export
as.data.frame.dhpca_rotated <- as.data.frame.dhpca

# A row for each observation; NULL for what would not fit in a data frame.
observations_frame <- function(data, variables) {
  if (is.null(dim(data)) || inherits(data, c("Matrix", "DelayedMatrix")) ||
    is_foreign_sparse(data)) {
    return(NULL)
  }
  if (!is.data.frame(data)) data <- unclass(as.matrix(data))
  frame <- as.data.frame(if (variables == "rows") t(data) else data)
  stats::setNames(frame, names(frame) %||% paste0("V", seq_along(frame)))
}
