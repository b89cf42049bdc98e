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
  workers <- start_workers(min(cores, runs))
  on.exit(workers$stop(), add = TRUE)
  seeds <- seeded_run(seed, sample.int, list(.Machine$integer.max, runs))
  results <- list()
  for (batch in split(seeds, ceiling(seq_len(runs) / (if (show_progress) cores else runs)))) {
    done <- tryCatch(
      suppressWarnings(workers$map(batch, seeded_run, run, arguments)),
      error = function(error) NULL
    )
    results <- c(results, lapply(seq_along(batch), function(i) {
      if (is.numeric(done[i][[1]])) done[[i]] else seeded_run(batch[[i]], run, arguments)
    }))
    progress$show(paste("run", length(results), "of", runs))
  }
  do.call(cbind, results)
}

seeded_run <- function(seed, run, arguments) {
  set.seed(seed, "Mersenne-Twister", "Inversion", "Rejection")
  do.call(run, arguments)
}

# `map` is like lapply(), but may fail or return less.
start_workers <- function(count) {
  none <- list(map = function(...) NULL, stop = function() NULL)
  if (count == 1) {
    return(none)
  }
  if (forking_is_safe()) {
    map <- function(...) parallel::mclapply(..., mc.cores = count, mc.set.seed = FALSE)
    return(list(map = map, stop = none$stop))
  }
  tryCatch(start_cluster(count), error = function(error) none)
}

# A fork shares a GUI's threads and connections, which it cannot use.
forking_is_safe <- function() {
  .Platform$OS.type == "unix" && .Platform$GUI %in% c("X11", "unknown") &&
    !any(Sys.getenv(c("RSTUDIO", "POSITRON")) == "1")
}

# The workers must load this very copy of the package, or the numbers could differ.
start_cluster <- function(count) {
  cluster <- parallel::makePSOCKcluster(count)
  stop_cluster <- function() try(parallel::stopCluster(cluster), silent = TRUE)
  withCallingHandlers(error = function(error) stop_cluster(), {
    library <- dirname(getNamespaceInfo("dhpca", "path"))
    parallel::clusterCall(cluster, "loadNamespace", "dhpca", library)
    parallel::clusterCall(cluster, "options", dhpca.kernel = getOption("dhpca.kernel"))
  })
  list(map = function(...) parallel::parLapply(cluster, ...), stop = stop_cluster)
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
