migrate_intervals <- function(intervals) {
  migrate(list(format_version = attr(intervals, "format_version")))
  intervals
}

# Longer tables are cut to this many rows when printed.
most_printed_intervals <- 60

#' @rdname confint.dhpca
#' @param x A `"dhpca_intervals"` object.
#' @param digits Whole number of decimals. Tiny estimates get more.
#' @export
print.dhpca_intervals <- function(x, digits = 2, ...) {
  migrate_intervals(x)
  failed <- attr(x, "failed")
  say(
    format(100 * attr(x, "level")), "% intervals for `", attr(x, "parm"), "`, from ",
    count_of(attr(x, "replicates"), "replicate"),
    if (failed > 0) paste0("; ", failed, " more failed"), "."
  )
  estimate <- as.matrix(x$estimate)
  largest <- max(abs(estimate))
  digits <- digits + if (largest > 0) max(-1 - floor(log10(largest)), 0) else 0
  text <- function(values) format(format_decimals(values, digits), justify = "right")
  cells <- paste0(text(estimate), " [", text(x$lower), ", ", text(x$upper), "]")
  cells <- matrix(
    cells, nrow(estimate), dimnames = list(interval_rows(x), colnames(estimate) %||% "")
  )
  rows <- if (attr(x, "parm") == "loadings") simple_order(estimate) else seq_len(nrow(cells))
  cat("\n")
  shown <- seq_len(min(ncol(cells), most_printed_intervals))
  cells <- cells[utils::head(rows, most_printed_intervals), shown, drop = FALSE]
  print(cells, quote = FALSE, right = TRUE)
  if (length(rows) > most_printed_intervals) say("There are more. `tidy()` gives them all.")
  invisible(x)
}

interval_rows <- function(x) {
  labels <- row_labels(as.matrix(x$estimate))
  if (attr(x, "parm") == "sdev") paste0("PC", labels) else labels
}

#' @rdname confint.dhpca
#' @exportS3Method generics::tidy
tidy.dhpca_intervals <- function(x, ...) { # nolint: object_name_linter.
  migrate_intervals(x)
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
as.data.frame.dhpca_intervals <- function(x, ...) as.data.frame(tidy.dhpca_intervals(x))
