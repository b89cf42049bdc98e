#' Tidy data frames from a fit
#'
#' Methods for the generics that broom exports, with broom's columns for
#' [prcomp()]. Percentages are of the total variance, noise included.
#'
#' @param x A `"dhpca"` fit.
#' @param matrix String. `"u"`, `"samples"`, `"scores"` or `"x"` gives the columns
#'   `row`, `PC` and `value`. `"v"`, `"rotation"`, `"loadings"` or `"variables"`
#'   gives `column`, `PC` and `value`, from `rotation`. `"d"`, `"eigenvalues"` or
#'   `"pcs"` gives `PC`, `std.dev`, `percent` and `cumulative`. `"noise"` gives
#'   `column` and `noise.var`.
#' @param data The fitted data frame or matrix, to put beside its scores. Rows are
#'   matched by name if both sides have names, which automatic row numbers are not,
#'   and otherwise by position. If `data` holds the fitted variables, rows that were
#'   reordered or not fitted are found by their scores. A sparse `Matrix` is left out.
#'   For `glance()`, it is as in [summary.dhpca()].
#' @param newdata A data frame or matrix to score and put beside its scores.
#' @param ... Ignored, with a warning unless it is one of broom's own, such as `conf.int`.
#' @return A tibble, or a data frame if the tibble package is not installed.
#'   `glance()` has one row, which ends with the `statistics` of [summary.dhpca()]. A message
#'   says why a test is lacking or in doubt.
#'   `augment()` adds `.rownames`, `.fittedPC1` onwards, and for
#'   finding outliers: `.score_distance`, the length of the scores in units of `sdev`;
#'   `.orthogonal_distance`, the length of the centred and scaled residual, if the
#'   data holds the variables; and for a separable fit `.obs_noise`.
#' @examplesIf requireNamespace("generics", quietly = TRUE)
#' fit <- dhpca(mtcars, 2, scale = TRUE)
#' generics::tidy(fit, "pcs")
#' generics::glance(fit)
#' generics::augment(fit, mtcars)
#' @exportS3Method generics::tidy
tidy.dhpca <- function(x, matrix = "u", ...) { # nolint: object_name_linter.
  x <- migrate(x)
  warn_of_dots(..., .known = tidy.dhpca)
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
  x <- migrate(x)
  warn_of_dots(..., .known = glance.dhpca)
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
  x <- migrate(x)
  warn_of_dots(..., .known = augment.dhpca)
  scored <- scored_rows(x, newdata)
  scores <- scored$scores
  beside <- observations_frame(newdata %||% data, x$variables)
  aligned <- if (!is.null(newdata)) {
    list(rows = seq_len(nrow(scores)), scored = scored)
  } else if (!is.null(dim(data))) {
    fitted_rows(x, data)
  }
  beside <- beside[aligned$rows, , drop = FALSE]
  from <- if (!is.null(aligned$scored)) residual_distances(x, aligned$scored)[aligned$rows]
  within <- sqrt(drop(unname(scores)^2 %*% ifelse(x$sdev > 0, 1 / x$sdev^2, 0)))
  labels <- as.character(row_labels(scores))
  dimnames(scores) <- list(NULL, paste0(".fitted", colnames(scores)))
  added <- c(as.data.frame(scores), list(
    .score_distance = within, .orthogonal_distance = from, .obs_noise = unname(scored$obs_noise)
  ))
  added <- Filter(Negate(is.null), added)
  beside <- as.list(beside)[!names(beside) %in% c(".rownames", names(added))]
  columns <- c(list(.rownames = labels), beside, added)
  as_tidy(structure(columns, class = "data.frame", row.names = seq_along(labels)))
}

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
