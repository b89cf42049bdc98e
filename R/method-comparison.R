# A comparison as advice in words, with the call to make and the table behind it.

# A reduction under this is not worth leaving PCA for.
tiny_gain <- 0.01

# An R^2 whose standard error is over this rests on a few observations.
wild_error <- 0.1

#' @rdname dhpca_compare
#' @param digits Whole number of significant digits.
#' @export
print.dhpca_comparison <- function(x, digits = 3, ...) {
  if (!is_whole_comparison(x)) {
    return(NextMethod())
  }
  figures <- function(values) formatC(values, digits, format = "g", flag = "#")
  best <- lapply(unclass(x), `[[`, which(x$chosen))
  if (is_by_r_squared(x)) {
    say(
      "By R^2, the choice is ", candidate_labels(x)[x$chosen], ". It gains ", figures(best$gain),
      " over PCA (standard error ", figures(best$gain_error), "):"
    )
    show_call(chosen_call(x))
    show_by_rank(x, "Held-out R^2", x$r_squared, figures)
  } else {
    advise(x, best, attr(x, "advice"))
    show_by_rank(x, "Share left unexplained", x$unexplained, figures)
    for (caution in comparison_cautions(x, best, attr(x, "advice"))) say(caution)
  }
  reasons <- attr(x, "reasons")
  for (reason in unique(reasons)) {
    say("Not fitted: ", toString(names(reasons)[reasons == reason], width = 100), ". ", reason)
  }
  invisible(x)
}

advise <- function(x, best, advice) {
  if (advice$worthless) {
    return(say(
      "No component is worth taking: held-out data is predicted as well with none.",
      if (!advice$centred && best$r_squared > tiny_gain) {
        paste(
          " The data is not centred, and its R^2 of", format_decimals(best$r_squared, 3),
          "comes from the mean, and nothing else."
        )
      }
    ))
  }
  rank <- paste("rank", rank_labels(list(best$rank)))
  label <- candidate_labels(x)[x$chosen]
  pca <- if (advice$rival_scaled) "scaled PCA" else "PCA"
  gain <- paste0(
    "leaves ", format_gain(best$reduction), " less unexplained than ", pca, " at that rank ",
    "(standard error ", format_gain(best$reduction_error), ")"
  )
  if (advice$scale) {
    say("There is no gain over PCA here: scaled PCA is as good as any method. Take ", rank, ":")
    show_pca(x, scaled = TRUE)
  } else if (best$method == fallback_method) {
    say("PCA is as good as any method here. Take ", rank, ":")
    show_pca(x, scaled = FALSE)
  } else if (isTRUE(best$reduction < max(tiny_gain, best$reduction_error))) {
    say("PCA is as good here, or nearly. The best is ", label, ", which ", gain, ":")
    show_call(chosen_call(x))
    say("Or take ", pca, ":")
    show_pca(x, advice$rival_scaled)
  } else {
    say("Take ", label, if (!is.na(best$reduction)) paste(". It", gain), ":")
    show_call(chosen_call(x))
    names <- advice$few$names
    if (length(names) > 0) {
      say(
        "The gain rests on ", list_names(seq_along(names), names, length(names)),
        ". Over the other variables it is ", format_gain(advice$few$reduction), ". Check whether ",
        "those few are near copies, or have little noise."
      )
    }
  }
}

format_gain <- function(share) {
  whole <- isTRUE(abs(share) >= 0.1 && share < 0.99)
  if (whole) sprintf("%.0f%%", 100 * share) else format_percent(share)
}

comparison_cautions <- function(x, best, advice) {
  c(
    if (advice$open_end != 0 && !advice$worthless) {
      side <- if (advice$open_end > 0) c("highest", "higher") else c("lowest", "lower")
      paste0("The best rank is the ", side[[1]], " tried, and a ", side[[2]], " one may be better.")
    },
    if (advice$labelled) paste("Standard errors count the", attr(x, "folds"), "labels of `folds`."),
    if (!advice$labelled && best$std_error > wild_error) {
      "The errors are so large that a few observations decide the result. Look for outliers."
    }
  )
}

show_by_rank <- function(x, title, values, figures) {
  cat("\n", title, " in ", attr(x, "folds"), " folds, by rank", sep = "")
  advice <- attr(x, "advice")
  scaled <- attr(x, "scaled_pca")
  scaled <- scaled[scaled$rank %in% x$rank, ]
  ranks <- rank_labels(c(x$rank, scaled$rank))
  methods <- c(x$method, rep("scaled svd", NROW(scaled)))
  marked <- c(x$chosen, logical(NROW(scaled)))
  if (isTRUE(advice$scale)) marked <- methods == "scaled svd" & ranks == ranks[marked]
  if (isTRUE(advice$worthless)) marked <- FALSE
  cat(if (any(marked)) "; * is the choice", ":\n", sep = "")
  cells <- paste0(figures(c(values, scaled$unexplained)), ifelse(marked, "*", " "))
  columns <- unique(c(intersect(c(fallback_method, "scaled svd"), methods), methods))
  by <- list(factor(ranks, unique(ranks)), factor(methods, columns))
  print(tapply(cells, by, identity), quote = FALSE, right = TRUE, na.print = "")
}

show_pca <- function(x, scaled) {
  advice <- attr(x, "advice")
  call <- chosen_call(x, fallback_method)
  if (scaled) call$scale <- TRUE
  show_call(call)
  if (advice$plain) {
    given <- as.list(call)[intersect(c("center", "scale", "rank"), names(call))]
    names(given) <- c(center = "center", scale = "scale.", rank = "rank.")[names(given)]
    show_call(as.call(c(quote(prcomp), call[[2]], given)))
  }
  constant <- advice$constant
  if (scaled && length(constant) > 0) {
    say("First drop what is constant: ", list_names(seq_along(constant), constant), ".")
  }
}

chosen_call <- function(x, method = x$method[x$chosen]) {
  call <- as.list(attr(x, "call"))
  if (!method_of(method)$takes_pairs) call$correlated <- NULL
  rank <- as.double(x$rank[[which(x$chosen)]])
  choice <- stats::setNames(
    list(rank, method), c(if (is.list(x$rank)) "ranks" else "rank", "method")
  )
  as.call(c(call[1], unname(call["x"]), choice, call[!names(call) %in% c("", "x")]))
}

#' @rdname dhpca_compare
#' @exportS3Method generics::tidy
tidy.dhpca_comparison <- function(x, ...) { # nolint: object_name_linter.
  is_whole_comparison(x)
  warn_of_dots(..., .known = tidy.dhpca_comparison)
  as_tidy(as_frame(unclass(x)[names(x)]))
}
