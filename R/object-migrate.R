# Every method on a saved object starts here, and so sees only the current format.
# tests/testthat/fixtures holds an object of every released one.
migrate <- function(object) {
  version <- object[["format_version"]] %||% 1L
  if (version > format_version) {
    abort("format", "This object was saved by a later release of dhpca. Update the package.")
  }
  for (next_version in seq_len(format_version)[-seq_len(version)]) {
    additions <- list(added_in_format_2, added_in_format_3, added_in_format_4, added_in_format_5)
    added <- additions[[next_version - 1]](object)
    object[c(names(added), "format_version")] <- c(added, next_version)
  }
  if (inherits(object, "dhpca_rotated")) object$fit <- migrate(object$fit)
  object
}

# The fields that format 1 lacks, with the values that they would have had.
added_in_format_2 <- function(object) {
  if (inherits(object, "dhpca")) {
    list(
      terms = object[["terms"]], na.action = object[["na.action"]], scores = "projection",
      regression_scores = NULL, obs_noise = NULL, counts = FALSE, size = NULL, weights = NULL,
      diagnostics = c(object$diagnostics, list(
        at_floor = integer(), unlinked = NULL, obs_prior = NULL,
        # Its incomplete rows were scored so, and new ones must match them.
        least_squares = object$n_missing > 0
      ))
    )
  } else if (inherits(object, "dhpca_tensor")) {
    list(explained = utils::tail(object$history$explained, 1), n_missing = 0L, noise = NULL)
  } else if (inherits(object, "dhpca_rank")) {
    list(
      rule = "detectable", margin = selection_margin(object$rank, object$spectrum, object$edge),
      size_limit = NA_integer_
    )
  } else if (inherits(object, "dhpca_moments")) {
    list(blank = integer(), total_weight = object$n_obs)
  }
}

added_in_format_3 <- function(object) {
  if (inherits(object, "dhpca")) {
    from_covmat <- was_covmat(object) && !"center" %in% names(object$call)
    correlation <- from_covmat && object$diagnostics$scale_estimated && all(object$scale %in% 0:1)
    list(diagnostics = c(object$diagnostics, list(
      frequencies = FALSE, noisy_rows = FALSE, likelihood = NULL,
      # Those that it was fitted with are lost, unless they were the defaults.
      settings = c(
        new_settings()[kept_settings],
        center_estimated = from_covmat ||
          (!isFALSE(object$center) && isTRUE(object$call$center %||% TRUE))
      ),
      unknown = c("center", "scale")[c(from_covmat && all(object$center == 0), correlation)]
    )))
  } else if (inherits(object, "dhpca_rotated")) {
    list(scores = "regression", arguments = list())
  } else if (inherits(object, "dhpca_moments")) {
    list(weight_table = NULL)
  }
}

added_in_format_4 <- function(object) {
  if (inherits(object, "dhpca")) {
    list(correlated = pairs_frame(NULL), diagnostics = c(object$diagnostics, list(
      from_covmat = was_covmat(object), closure = NULL, seen_sets = NULL, n_seen = NULL,
      smoothed = FALSE, pairs = NULL
    )))
  }
}

added_in_format_5 <- function(object) {
  if (inherits(object, "dhpca")) {
    added <- list(blank_names = NULL, loading_prior = NULL, tsp = NULL, second_axis = NULL)
    list(unstored = "zero", obs_effects = NULL, diagnostics = c(object$diagnostics, added))
  } else if (inherits(object, "dhpca_tensor")) {
    list(
      slice_noise = NULL, center = FALSE, scale = FALSE,
      modes = c(center = NA_integer_, scale = NA_integer_)
    )
  }
}

# A wrapper's call may name `covmat` though that was NULL.
was_covmat <- function(fit) is.null(fit[["x"]]) && !is.null(fit$call[["covmat"]])

migrate_moments <- function(moments) {
  whole <- inherits(moments, "dhpca_moments") && is.list(moments) && {
    size <- length(moments$mean)
    numbers <- moments[c("n_obs", "mean", "unit", "crossprod")]
    all(vapply(numbers, function(x) is.numeric(x) && all(is.finite(x)), NA)) &&
      all(lengths(numbers) == c(1, size, size, size^2)) && is.matrix(moments$crossprod)
  }
  if (!whole) abort("type", "Expected an undamaged object from `dhpca_moments()`.")
  migrate(moments)
}

check_fit <- function(fit) {
  if (!inherits(fit, "dhpca")) abort("type", "`fit` must come from `dhpca()`.")
  migrate(fit)
}
