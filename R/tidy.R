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
#' @param data The fitted data frame or matrix, to put beside its scores.
#' @param newdata A data frame or matrix to score and put beside its scores.
#' @param ... Ignored.
#' @return A tibble, or a data frame if the tibble package is not installed.
#'   `augment()` adds `.rownames` and `.fittedPC1` onwards. `glance()` has one row.
#' @examplesIf requireNamespace("generics", quietly = TRUE)
#' fit <- dhpca(mtcars, 2, scale = TRUE)
#' generics::tidy(fit, "pcs")
#' generics::glance(fit)
#' generics::augment(fit, mtcars)
#' @exportS3Method generics::tidy
tidy.dhpca <- function(x, matrix = "u", ...) { # nolint: object_name_linter.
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
glance.dhpca <- function(x, ...) { # nolint: object_name_linter.
  as_tidy(data.frame(
    rank = x$rank, method = x$method, total.var = x$total_var,
    signal.percent = sum(signal_shares(x)), noise.percent = sum(x$noise_var) / x$total_var,
    iterations = sum(x$blocks$iterations), converged = x$converged, nvars = nrow(x$rotation),
    nobs = x$n_obs
  ))
}

#' @rdname tidy.dhpca
#' @exportS3Method generics::augment
augment.dhpca <- function(x, data = NULL, newdata = NULL, ...) { # nolint: object_name_linter.
  scores <- predict.dhpca(x, newdata)
  beside <- newdata %||% data
  if (is.matrix(beside) && x$variables == "rows") beside <- t(beside)
  if (!is.null(beside)) beside <- as.data.frame(beside)
  if (!is.null(beside) && nrow(beside) != nrow(scores)) {
    rows <- match(rownames(scores), row.names(beside))
    if (is.null(x$terms) || anyNA(rows)) {
      abort(
        "argument", "`data` has ", nrow(beside), " rows, but there are ", nrow(scores), " scores."
      )
    }
    beside <- beside[rows, , drop = FALSE]
  }
  labels <- as.character(row_labels(scores))
  dimnames(scores) <- list(NULL, paste0(".fitted", colnames(scores)))
  columns <- c(list(.rownames = labels), as.list(beside), as.data.frame(scores))
  as_tidy(structure(columns, class = "data.frame", row.names = seq_along(labels)))
}

row_labels <- function(x) rownames(x) %||% seq_len(nrow(x))

long_format <- function(x, label) {
  long <- data.frame(rep(row_labels(x), each = ncol(x)), seq_len(ncol(x)), as.vector(t(x)))
  stats::setNames(long, c(label, "PC", "value"))
}

as_tidy <- function(frame) {
  if (requireNamespace("tibble", quietly = TRUE)) tibble::as_tibble(frame) else frame
}
