# Measuring and reporting, shared by the benchmark scripts.
library(dhpca)

blas_name <- function() {
  if (grepl("openblas", extSoftVersion()[["BLAS"]])) "OpenBLAS" else "the stock BLAS"
}

seconds <- function(fun) {
  start <- Sys.time()
  fun()
  as.numeric(Sys.time() - start, units = "secs")
}

# Memory beyond that in use before the call, garbage included: the larger of the rise in R's
# heap plus dhpca's working memory and, on Linux, in the resident size, which sees C++ too.
peak_megabytes <- function(fun) {
  heap <- gc(reset = TRUE)["Vcells", "used"]
  if (file.exists("/proc/self/clear_refs")) cat("5", file = "/proc/self/clear_refs")
  resident <- process_megabytes("VmRSS")
  scratch_use <- asNamespace("dhpca")$native_scratch_use
  scratch_use()
  fun()
  rise <- process_megabytes("VmHWM") - resident
  max((8 * (gc()["Vcells", "max used"] - heap) + scratch_use()[["peak"]]) / 1e6, rise, na.rm = TRUE)
}

process_megabytes <- function(field) {
  if (!file.exists("/proc/self/status")) {
    return(NA)
  }
  line <- grep(field, readLines("/proc/self/status"), value = TRUE)
  as.numeric(gsub("[^0-9]", "", line)) * 1024 / 1e6
}

# Median seconds of each function. They take turns, so that a change in the
# machine's load hits all alike. A turn repeats a quick function for 0.3 s, and
# begins with a pause that lets the previous one's threads go idle.
median_seconds <- function(funs, rounds = 5) {
  times <- lapply(funs, function(fun) numeric())
  for (round in seq_len(rounds)) {
    for (name in names(funs)[vapply(times, sum, 0) < 8]) {
      gc()
      Sys.sleep(0.2)
      turn <- numeric()
      while (sum(turn) < 0.3) turn <- c(turn, seconds(funs[[name]]))
      times[[name]] <- c(times[[name]], turn)
    }
  }
  vapply(times, stats::median, 0)
}

report <- function(title, table) {
  cells <- lapply(table, function(column) {
    if (!is.numeric(column)) {
      return(column)
    }
    ifelse(is.na(column), "", trimws(formatC(signif(column, 3), format = "fg", big.mark = ",")))
  })
  writeLines(c(
    paste("###", title), "", paste("|", paste(names(table), collapse = " | "), "|"),
    paste0("|", strrep("---|", ncol(table))),
    paste("|", do.call(paste, c(unname(cells), sep = " | ")), "|"), ""
  ))
}

# The paper's model, with the weakest component at its detection threshold.
threshold_data <- function(n_obs, n_vars, kappas = c(10, 1, 1), omega = 1, seed = 1) {
  set.seed(seed)
  simulate_lowrank(n_obs, n_vars, kappas * ((n_obs * n_vars)^(1 / 4) + sqrt(n_vars)), omega)
}

principal_axis_basis <- function(x, rank) {
  utils::capture.output(fit <- suppressMessages(suppressWarnings(psych::fa(
    stats::cov(x), rank,
    fm = "pa", covar = TRUE, rotate = "none", warnings = FALSE
  ))))
  unclass(fit$loadings)
}

geometric_mean <- function(values) exp(mean(log(values)))

hide <- function(x, share) {
  set.seed(1)
  replace(x, runif(length(x)) < share, NA)
}

describe_size <- function(x) paste(prettyNum(dim(x), big.mark = ","), collapse = " x ")

quietly <- function(code) suppressMessages(suppressWarnings(code, "dhpca_warning"), "dhpca_message")

# The share of observations whose ten nearest neighbours vote for their own label.
neighbour_accuracy <- function(scores, labels) {
  distances <- as.matrix(stats::dist(scores))
  diag(distances) <- Inf
  votes <- apply(distances, 1, function(row) names(which.max(table(labels[order(row)[1:10]]))))
  mean(votes == labels)
}
