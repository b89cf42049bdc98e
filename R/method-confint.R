#' Confidence intervals
#'
#' Intervals for any fit, with its rank taken as known. They hold for each entry alone, not
#' for all at once.
#'
#' The intervals come from a bootstrap: the fit is repeated on `replicates` samples, which follow
#' [set.seed()]. Any that fail are counted in a warning.
#' * With `data`, a sample is its rows, drawn with replacement. That assumes only that the rows are
#'   independent. If they are not, give `clusters`, and whole clusters are drawn. For a time series,
#'   make ten or more blocks, each much longer than the lag at which its autocorrelation dies out.
#' * Without `data`, a sample is drawn from the fitted normal distribution. That also serves a fit
#'   to `covmat`, but not one with missing cells, weights, counts or separable noise.
#'
#' Let \eqn{s} be the standard deviation of an entry over the replicates, \eqn{b} its mean there
#' less the estimate, and \eqn{t} Student's quantile. The interval is:
#'
#' | For | Interval | On the scale of |
#' |---|---|---|
#' | loadings, covariances | estimate \eqn{\pm t s} | the entry itself |
#' | `noise_var` | estimate \eqn{- b \pm t s} | its log |
#' | `sdev` | estimate \eqn{- 1.5 b \pm t \sqrt{s^2 + b^2}} | its log |
#' | factor correlations | as for `sdev` | Fisher's z |
#'
#' The bounds of a standardised loading or noise variance are not cut off at 1.
#'
#' For `"covariance"` and `"subspace"` of the default method on complete, unscaled data, leaving out
#' `data` gives large-sample formulas in place of the bootstrap.
#'
#' @section Limits:
#' `bench/README.md` in the source has the measured coverage.
#' * With more variables than observations, noise inflates every `sdev`. A warning says so.
#' * A component that does not stand clear of the noise gets a warning, and the interval of its
#'   `sdev` reaches 0.
#' * If you standardise the data yourself, the samples are not standardised again, so the intervals
#'   are too wide for standardised values. A message says so. Fit with `scale = TRUE` instead.
#' * Components of nearly equal strength mix from sample to sample, so their unrotated
#'   loadings are not identified one by one. A warning says so. Rotate them.
#' * A `covmat` is assumed to hold Pearson covariances. Polychoric correlations are less
#'   precise, so their intervals come out too short. Only a smoothed or indefinite matrix can be
#'   told from Pearson's, and gets a warning.
#' * A fit that is itself in doubt, such as one that did not converge, is refused.
#'
#' @param object A fit from [dhpca()] or [dhpca_rotate()].
#' @param parm String. For a fit: `"covariance"` (of the signal), `"subspace"`, `"loadings"`,
#'   `"sdev"` or `"noise_var"`. For a rotated fit: `"loadings"`, `"correlation"` or `"noise_var"`.
#' @param level Number between 0 and 1: the confidence level.
#' @param ... For `plot()`, graphical arguments. Otherwise it must be empty.
#' @param data `NULL`, or the data that was fitted.
#' @param replicates Whole number of samples to fit, at least 2.
#' @param clusters `NULL`, or a vector or factor with a label for each observation of `data`.
#' @return A list of class `"dhpca_intervals"`: `estimate`, `lower`, `upper` and `std_error`,
#'   each shaped like the fit's field. Its attributes `"replicates"` and `"failed"` count the
#'   samples that were and were not fitted. `tidy()` gives a row for each entry, and `plot()`
#'   draws them. The closed form for `"covariance"` has 0 replicates, and is also a `"list"`.
#'
#'   For `"subspace"`, a list of `estimate` (`rotation`), `covariance` (an array,
#'   components by components by variables), `radius` and `level`. The ellipsoid of
#'   row `l` holds the points `u` with
#'   `mahalanobis(u, estimate[l, ], covariance[, , l]) <= radius^2`. It covers that
#'   row of the true basis, once the truth is rotated to match `estimate`.
#' @examples
#' set.seed(1)
#' rotated <- dhpca_rotate(dhpca(covmat = ability.cov, rank = 2, method = "ml", scale = TRUE))
#' intervals <- confint(rotated, replicates = 100)
#' intervals
#' plot(intervals)
#'
#' fit <- dhpca(attitude, 1, scale = TRUE)
#' confint(fit, "noise_var", data = attitude, replicates = 100)
#' @export
#' @importFrom stats confint
confint.dhpca <- function(object,
                          parm = c("covariance", "subspace", "loadings", "sdev", "noise_var"),
                          level = 0.95, ..., data = NULL, replicates = 200, clusters = NULL) {
  fit <- migrate(object)
  check_dots_empty(..., .known = confint.dhpca)
  refuse_unnamed_data(parm)
  # A program may pass the choices of an earlier release, all together.
  if (identical(parm, c("covariance", "subspace"))) parm <- "covariance"
  parm <- check_choice(if (identical(parm, "s")) "subspace" else parm, "parm", eval(formals()$parm))
  check_interval_request(fit, level, replicates, data, clusters)
  if (parm == "covariance") {
    check_memory(
      64 * nrow(fit$rotation)^2,
      paste("Covariance intervals on", count_of(nrow(fit$rotation), "variable")),
      "Use `parm = \"subspace\"`, or fit fewer variables."
    )
  }
  if (is.null(data) && parm %in% c("covariance", "subspace") && has_closed_form(fit)) {
    inform_of_rows(fit, NULL, NULL)
    return(catch_memory(closed_form_intervals(fit, parm, level)))
  }
  with_replicates(fit, parm, data, clusters, replicates, function(run, engine) {
    if (parm == "subspace") {
      return(replicate_ellipsoids(fit, run, level))
    }
    intervals <- replicate_intervals(
      fit, fit_quantity(fit, parm), run, level, parm, parm == "loadings"
    )
    if (parm == "sdev") open_weak_intervals(intervals, fit) else intervals
  })
}

# A component inside the noise may have no signal. One of ordinary PCA has its noise all the same.
open_weak_intervals <- function(intervals, fit) {
  if (!method_of(fit$method)$keeps_diagonal) {
    intervals$lower[fit$rank + 1 - seq_len(count_weak(fit))] <- 0
  }
  intervals
}

#' @rdname confint.dhpca
#' @export
confint.dhpca_rotated <- function(object, parm = c("loadings", "correlation", "noise_var"),
                                  level = 0.95, ..., data = NULL, replicates = 200,
                                  clusters = NULL) {
  rotated <- migrate(object)
  fit <- rotated$fit
  check_dots_empty(..., .known = confint.dhpca_rotated)
  refuse_unnamed_data(parm)
  parm <- check_choice(parm, "parm", eval(formals()$parm))
  check_interval_request(fit, level, replicates, data, clusters)
  with_replicates(fit, parm, data, clusters, replicates, function(run, engine) {
    quantity <- rotated_quantity(rotated, parm, engine)
    check_rotates_again(quantity, fit)
    replicate_intervals(
      fit, quantity, run, level, parm, parm == "loadings" && rotated$rotation == "none"
    )
  })
}

refuse_unnamed_data <- function(parm) {
  if (!is.null(dim(parm))) abort("argument", "Name the data: `confint(fit, parm, data = x)`.")
}

check_interval_request <- function(fit, level, replicates, data, clusters) {
  check_number(level, "level", function(x) x > 0 && x < 1, "between 0 and 1")
  check_count(replicates, "replicates", 2)
  if (!is.null(clusters) && is.null(data)) {
    abort("argument", "`clusters` labels the rows of `data`. Give that too.")
  }
  if (is.na(fit$n_obs)) abort("intervals", "Intervals need the sample size. Refit with `n_obs`.")
  if (!is.null(describe_doubts(fit)) || !is.finite(fit$total_var)) {
    abort(
      "intervals", "There are no intervals, as the fit itself is in doubt. ", describe_doubts(fit)
    )
  }
}

# A rotation saved in format 2 has lost its arguments, and may have stopped short of its optimum.
check_rotates_again <- function(quantity, fit) {
  again <- tryCatch(quantity$of(fit), dhpca_error = function(error) Inf)
  if (max(abs(again - quantity$estimate)) > same_rotation_tolerance * max(abs(quantity$estimate))) {
    abort(
      "intervals", "This rotation cannot be repeated. Call `dhpca_rotate()` again on its `fit`."
    )
  }
}

# Over the largest entry. Promax and the old varimax stop about a tenth of this from their optimum.
same_rotation_tolerance <- 0.05

# The value of `use(run, engine)`, where `run(measure)` is sum_replicates().
with_replicates <- function(fit, parm, data, clusters, replicates, use) {
  engine <- local_engine()
  quiet <- without_stages(engine)
  catch_memory({
    prepared <- cluster <- NULL
    if (is.null(data)) {
      check_model_serves(fit)
      sample <- model_sampler(fit, quiet)
    } else {
      read <- read_data(fit, data)
      prepared <- prepare_again(fit, read, quiet) %||% abort(
        "intervals", "`data` is not what was fitted, so resampling it says nothing of this fit."
      )
      if (!is.null(clusters)) cluster <- number_clusters(clusters, read, prepared$origin$kept_obs)
      sample <- if (is.null(cluster)) row_sampler(prepared) else cluster_sampler(prepared, cluster)
    }
    n_clusters <- if (!is.null(cluster)) count_clusters(cluster, prepared$problem)
    inform_of_rows(fit, prepared, cluster)
    warn_of(c(
      interval_doubts(fit, parm, from_model = is.null(data)),
      few_clusters = if (isTRUE(n_clusters < fewest_clusters)) {
        paste0(
          "The clusters count for only ", signif(n_clusters, 2), " of equal size, ",
          "so the intervals are rough."
        )
      }
    ))
    tick <- new_counter(engine, "resample", replicates)
    use(function(measure) {
      c(sum_replicates(fit, sample, measure, replicates, tick), list(clusters = n_clusters))
    }, quiet)
  })
}

# With fewer clusters than this, intervals cover under 90%.
fewest_clusters <- 8

# The cluster of each row that is `kept`, numbered from 1. `read` is from read_data().
number_clusters <- function(clusters, read, kept) {
  if (inherits(clusters, "POSIXlt")) clusters <- as.POSIXct(clusters)
  if (!is.atomic(clusters) || length(clusters) != read$n_given) {
    abort(
      "argument", "`clusters` must be ", format_count(read$n_given), " labels, one for each ",
      "observation of `data`, not ",
      if (is.atomic(clusters)) length(clusters) else describe_type(clusters), "."
    )
  }
  rows <- read$rows[kept]
  labels <- clusters[rows]
  if (anyNA(labels)) {
    abort("argument", "`clusters` is missing at ", list_names(rows[is.na(labels)]), ".")
  }
  if (all(labels == labels[[1]])) abort("argument", "`clusters` must have at least two labels.")
  match(labels, unique(labels))
}

# As many clusters of equal size would tell as much (Kish).
count_clusters <- function(cluster, problem) {
  max(1 / sum(proportions(rowsum(squared_weights(problem), cluster))^2), 2)
}

# Sample variances differ by chance. Those that agree to this share of that were made equal.
standardised_spread <- 0.02

# What the replicates would get wrong about the rows, which are `prepared` if they were given.
inform_of_rows <- function(fit, prepared, cluster) {
  problem <- prepared$problem
  variance <- if (is.null(prepared)) {
    variable_sd(fit)^2
  } else {
    view_squares(revise(problem$view, obs_weight = NULL), problem$engine) /
      (problem$view$n_obs - 1 - (problem$holes$per_variable %||% 0))
  }
  variance <- log(variance[setdiff(seq_along(variance), fit$diagnostics$constant)])
  gaps <- sort(abs(variance - stats::median(variance, na.rm = TRUE)))
  # A variable whose noise is on its bound, or that has no peer, may differ from the rest.
  equal <- isTRUE(gaps[ceiling(0.7 * length(gaps))] < standardised_spread * sqrt(2 / fit$n_obs))
  warn_of(signal = inform, c(
    standardised = if (equal && !fit$diagnostics$scale_estimated) {
      paste(
        "The variables look standardised, yet the intervals take their variances for estimates.",
        "For intervals of standardised values, fit with `scale = TRUE`."
      )
    },
    serial = if (is.null(cluster)) {
      explain_serial(
        fit, prepared,
        "and the intervals are too short. Give `data` and `clusters`, such as blocks of time."
      )
    }
  ))
}

check_model_serves <- function(fit) {
  unmodelled <- c(
    `missing cells` = fit$n_missing > 0, `weights` = !is.null(fit$weights), counts = fit$counts,
    `separable noise` = method_of(fit$method)$separable
  )
  if (any(unmodelled)) {
    abort(
      "intervals", "With ", names(which(unmodelled))[[1]], ", intervals must come from resampling ",
      "the rows. Give them, as in `confint(fit, data = x)`."
    )
  }
}

migrate_intervals <- function(intervals) {
  migrate(list(format_version = attr(intervals, "format_version")))
  intervals
}

#' @rdname confint.dhpca
#' @param x A `"dhpca_intervals"` object.
#' @param digits Whole number of decimals. Tiny estimates get more.
#' @export
print.dhpca_intervals <- function(x, digits = 2, ...) {
  migrate_intervals(x)
  failed <- attr(x, "failed")
  replicates <- attr(x, "replicates")
  say(
    format(100 * attr(x, "level")), "% intervals for `", attr(x, "parm"), "`, ",
    if (replicates == 0) "in closed form" else paste("from", count_of(replicates, "replicate")),
    if (!is.null(attr(x, "clusters"))) " of whole clusters",
    if (failed > 0) paste0("; ", failed, " more failed"), "."
  )
  estimate <- as.matrix(x$estimate)
  largest <- max(abs(estimate))
  digits <- digits + if (largest > 0) max(-1 - floor(log10(largest)), 0) else 0
  rows <- if (attr(x, "parm") == "loadings") simple_order(estimate) else seq_len(nrow(estimate))
  shown <- lapply(list(rows, seq_len(ncol(estimate))), utils::head, most_shown_intervals)
  text <- function(values) {
    format(format_decimals(as.matrix(values)[shown[[1]], shown[[2]]], digits), justify = "right")
  }
  cells <- matrix(
    paste0(text(estimate), " [", text(x$lower), ", ", text(x$upper), "]"), length(shown[[1]]),
    dimnames = list(interval_rows(x)[shown[[1]]], if (is.matrix(x$estimate)) {
      row_labels(t(estimate))[shown[[2]]]
    } else {
      ""
    })
  )
  cat("\n")
  print(cells, quote = FALSE, right = TRUE)
  if (length(rows) > most_shown_intervals) say("There are more. `tidy()` gives them all.")
  invisible(x)
}

#' @rdname confint.dhpca
#' @exportS3Method generics::tidy
tidy.dhpca_intervals <- function(x, ...) { # nolint: object_name_linter.
  migrate_intervals(x)
  warn_of_dots(..., .known = tidy.dhpca_intervals)
  estimate <- as.matrix(x$estimate)
  keys <- list(interval_rows(x)[row(estimate)], row_labels(t(estimate))[col(estimate)])
  keys <- switch(attr(x, "parm"),
    sdev = list(component = keys[[1]]),
    noise_var = list(column = keys[[1]]),
    loadings = list(column = keys[[1]], component = keys[[2]]),
    list(first = keys[[1]], second = keys[[2]])
  )
  as_tidy(as_frame(c(keys, list(
    estimate = as.vector(estimate), std.error = as.vector(x$std_error),
    conf.low = as.vector(x$lower), conf.high = as.vector(x$upper)
  ))))
}

#' @rdname confint.dhpca
#' @export
as.data.frame.dhpca_intervals <- function(x, ...) {
  if (inherits(x, "list")) NextMethod() else as.data.frame(tidy.dhpca_intervals(x))
}
