# A gain in R^2 under this is not worth leaving PCA for.
tiny_gain <- 0.01

# An R^2 whose standard error is over this rests on a few observations.
wild_error <- 0.1

# Whether this is still the table that dhpca_compare() gave, and not a part of it.
is_whole_comparison <- function(x) {
  migrate(list(format_version = attr(x, "format_version")))
  columns <- c("method", "rank", "r_squared", "std_error", "gain", "gain_error", "chosen")
  all(columns %in% names(x)) && isTRUE(sum(x$chosen) == 1) && !is.null(attr(x, "call"))
}

#' @rdname dhpca_compare
#' @param digits Whole number of decimals.
#' @export
print.dhpca_comparison <- function(x, digits = 3, ...) {
  if (!is_whole_comparison(x)) {
    return(NextMethod())
  }
  decimals <- function(values) ifelse(is.na(values), "NA", format_decimals(values, digits))
  say(describe_choice(x, decimals))
  writeLines(paste0("  ", deparse(chosen_call(x), width.cutoff = 70)))
  cat("\nHeld-out R^2 in ", attr(x, "folds"), " folds, by rank; * is the choice:\n", sep = "")
  ranks <- rank_labels(x$rank)
  cells <- paste0(decimals(x$r_squared), ifelse(x$chosen, "*", " "))
  by <- list(factor(ranks, unique(ranks)), factor(x$method, unique(x$method)))
  print(tapply(cells, by, identity), quote = FALSE, right = TRUE)
  errors <- range(x$std_error, na.rm = TRUE)
  say(
    "Standard errors run from ", paste(decimals(errors), collapse = " to "),
    ". Those of differences are smaller."
  )
  if (errors[[2]] > wild_error) {
    say("Errors so large mean that a few observations decide the result. Look for outliers.")
  }
  reasons <- attr(x, "reasons")
  for (reason in unique(reasons)) {
    say("Not fitted: ", toString(names(reasons)[reasons == reason], width = 100), ". ", reason)
  }
  invisible(x)
}

describe_choice <- function(x, decimals) {
  best <- lapply(unclass(x), `[[`, which(x$chosen))
  rank <- paste("rank", paste(best$rank, collapse = " x "))
  score <- paste("held-out R^2 of", decimals(best$r_squared))
  gain <- paste0(decimals(best$gain), " (standard error ", decimals(best$gain_error), ")")
  label <- paste0("\"", best$method, "\" at ", rank)
  if (best$r_squared <= 0) {
    paste0(
      "Nothing predicts held-out data better than its mean, and PCA is as good as any method. The ",
      "choice, for what it is worth, is ", label, ", with a ", score, ":"
    )
  } else if (best$method == fallback_method) {
    paste0("PCA is as good as any method here. Take ", rank, ", with a ", score, ":")
  } else if (isTRUE(best$gain < max(tiny_gain, best$gain_error))) {
    paste0(
      "PCA is as good here, or nearly. The best is ", label, ", but its ", score, " gains only ",
      gain, " over PCA:"
    )
  } else {
    paste0(
      "Take ", label, ". It has a ", score,
      if (!is.na(best$gain)) paste(", which beats PCA at that rank by", gain), ":"
    )
  }
}

chosen_call <- function(x) {
  call <- as.list(attr(x, "call"))
  rank <- as.double(x$rank[[which(x$chosen)]])
  choice <- stats::setNames(
    list(rank, x$method[x$chosen]), c(if (is.list(x$rank)) "ranks" else "rank", "method")
  )
  as.call(c(call[1], unname(call["x"]), choice, call[!names(call) %in% c("", "x")]))
}

#' @rdname dhpca_compare
#' @exportS3Method generics::tidy
tidy.dhpca_comparison <- function(x, ...) { # nolint: object_name_linter.
  is_whole_comparison(x)
  as_tidy(as_frame(unclass(x)[names(x)]))
}
