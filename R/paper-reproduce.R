#' Reproduce a figure of the paper
#'
#' Runs the simulations behind one of the seven figures of Zhou and Chen. The
#' paper's four methods run as published: 10 iterations a block, 100 for HeteroPCA,
#' and 50 HOOI sweeps. `vignette("paper", "dhpca")` shows every figure, and lists the
#' choices made where the paper is silent.
#'
#' A run draws once and reuses its draws along each grid. The result depends on
#' `seed` alone, not on `cores`, and your random stream is left as it was.
#'
#' @param figure Whole number from 1 to 7.
#' @param runs Whole number of Monte Carlo runs. The paper uses 50.
#' @param methods Character vector of methods of [dhpca()]. Add `"weighted"`, this
#'   package's extension, for a fifth line.
#' @param seed Whole number that fixes the draws.
#' @param cores Whole number of R processes to start. If they cannot be started, the runs are made
#'   in this one.
#' @param progress Logical flag: report the runs done?
#' @param x A result of `reproduce_figure()`, or some of its rows.
#' @param ... For `plot()`, graphical arguments. Otherwise it must be empty.
#' @return A data frame of class `"dhpca_figure"`, with columns `panel` (a letter,
#'   as in the paper), `parameter` (`"omega"`, `"kappa"`, `"n"` or `"lambda"`), its
#'   `value`, `method`, `metric` (`"spectral"`, `"two_infinity"` or `"tensor"`), and
#'   the `mean` error with its standard error `se`, which is `NA` for one run.
#' @examples
#' figure <- reproduce_figure(5, runs = 2, cores = 1)
#' head(figure)
#' plot(figure)
#' @export
reproduce_figure <- function(figure, runs = 50,
                             methods = c("svd", "diagonal_deleted", "heteropca", "deflated"),
                             seed = 1, cores = getOption("mc.cores", 2L), progress = interactive(),
                             ...) {
  check_required()
  check_dots_empty(..., .known = reproduce_figure)
  figure <- check_count(figure, "figure", 1, 7)
  runs <- check_count(runs, "runs")
  if (length(methods) == 0) abort("argument", "`methods` must name at least one method.")
  methods <- unique(vapply(methods, check_method, "", "methods", USE.NAMES = FALSE))
  seed <- check_count(seed, "seed", -.Machine$integer.max)
  cores <- check_count(cores, "cores")
  sweeps <- experiments()
  sweeps <- sweeps[sweeps$figure == figure, ]
  errors <- seeded_runs(
    run_sweeps, list(sweeps, methods), runs, seed, cores, check_flag(progress, "progress")
  )
  result <- figure_layout(sweeps, methods)
  result$mean <- rowMeans(errors)
  result$se <- apply(errors, 1, stats::sd) / sqrt(runs)
  result <- result[order(result$panel), ]
  structure(
    result, row.names = seq_len(nrow(result)), figure = figure,
    class = c("dhpca_figure", "data.frame")
  )
}

# One run's errors, in the order of figure_layout().
run_sweeps <- function(sweeps, methods) {
  model <- experiment_model(sweeps$model[[1]])
  draws <- model$draw(max(sweeps$n, unlist(sweeps$grid[sweeps$parameter == "n"])))
  unlist(lapply(seq_len(nrow(sweeps)), function(i) {
    lapply(sweeps$grid[[i]], function(value) {
      at <- as.list(sweeps[i, c("omega", "kappa", "n")])
      at[[sweeps$parameter[[i]]]] <- value
      model$measure(model$build(draws, at), methods)[sweeps$metrics[[i]], ]
    })
  }), use.names = FALSE)
}

figure_layout <- function(sweeps, methods) {
  do.call(rbind, lapply(seq_len(nrow(sweeps)), function(i) {
    cells <- expand.grid(
      metric = sweeps$metrics[[i]], method = methods, value = sweeps$grid[[i]],
      stringsAsFactors = FALSE
    )
    cbind(panel = sweeps$panels[[i]], parameter = sweeps$parameter[[i]], cells[3:1])
  }))
}

# Monte Carlo runs on several processes.

# A column for each run of `do.call(run, arguments)`. Each has a seed of its own, so no run
# depends on which process took it, and one that a process lost is simply made here.
seeded_runs <- function(run, arguments, runs, seed, cores, show_progress) {
  restore_stream <- save_random_stream()
  progress <- new_progress(show_progress)
  on.exit({
    restore_stream()
    progress$finish()
  })
  or_null <- function(code) tryCatch(suppressWarnings(code), error = function(error) NULL)
  cluster <- if (min(cores, runs) > 1) or_null(parallel::makePSOCKcluster(min(cores, runs)))
  on.exit(if (!is.null(cluster)) or_null(parallel::stopCluster(cluster)), add = TRUE)
  ready <- !is.null(cluster) && !is.null(or_null(load_in_workers(cluster)))
  seeds <- seeded_run(seed, sample.int, list(.Machine$integer.max, runs))
  results <- list()
  for (batch in split(seeds, ceiling(seq_len(runs) / (if (show_progress) cores else runs)))) {
    done <- if (ready) or_null(parallel::parLapply(cluster, batch, seeded_run, run, arguments))
    # After a failure, a worker may still hold the answer to an earlier call.
    ready <- !is.null(done)
    results <- c(results, done %||% lapply(batch, seeded_run, run, arguments))
    progress$show(paste("run", length(results), "of", runs))
  }
  do.call(cbind, results)
}

seeded_run <- function(seed, run, arguments) {
  set.seed(seed, "Mersenne-Twister", "Inversion", "Rejection")
  do.call(run, arguments)
}

# The workers must load this very copy of the package, or the numbers could differ.
load_in_workers <- function(cluster) {
  library <- dirname(getNamespaceInfo("dhpca", "path"))
  parallel::clusterCall(cluster, "loadNamespace", "dhpca", library)
  parallel::clusterCall(cluster, "options", dhpca.kernel = getOption("dhpca.kernel"))
}

# Returns a function that puts the user's generator back.
save_random_stream <- function() {
  workspace <- globalenv()
  state <- workspace$.Random.seed
  kinds <- RNGkind()
  function() {
    # The old "Rounding" sampler warns whenever it is chosen.
    suppressWarnings(do.call(RNGkind, as.list(kinds)))
    if (is.null(state)) rm(".Random.seed", envir = workspace) else workspace$.Random.seed <- state
  }
}
