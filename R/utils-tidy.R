long_format <- function(x, label, component = "PC") {
  long <- data.frame(rep(row_labels(x), each = ncol(x)), seq_len(ncol(x)), as.vector(t(x)))
  stats::setNames(long, c(label, component, "value"))
}

as_tidy <- function(frame) {
  if (requireNamespace("tibble", quietly = TRUE)) tibble::as_tibble(frame) else frame
}

# list2DF() without its checks.
as_frame <- function(columns) {
  attributes(columns) <- list(
    names = names(columns), class = "data.frame", row.names = c(NA, -length(columns[[1]]))
  )
  columns
}
