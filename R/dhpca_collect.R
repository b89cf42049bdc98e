#' Read data in pieces and merge their moments
#'
#' Calls `read()` on each source and reduces the piece to its [dhpca_moments()].
#' If the future package is installed this runs on your `future::plan()`, so the
#' same call serves a laptop and a cluster; otherwise it runs in sequence.
#'
#' Workers read their own pieces and return only moments. These are merged in the
#' order of `sources` as they arrive, so the result does not depend on the plan,
#' and memory does not grow with the number of pieces. Workers need dhpca
#' installed. If `read` draws random numbers, it should set its own seed.
#'
#' A piece that fails, or a worker that dies, gives an error of class
#' `"dhpca_error_source"` that names the source. No partial result is returned.
#' After an error or an interrupt, pieces still in flight are cancelled, or awaited
#' where the plan cannot cancel. Workers take `options(dhpca.max_memory)` from you.
#'
#' @param sources A vector or list of things that `read` understands, such as file
#'   names.
#' @param read A function of one source that returns one piece, in a form that
#'   [dhpca_moments()] takes, or its moments.
#' @inheritParams dhpca
#' @param ... Must be empty.
#' @return A `"dhpca_moments"` object, for [dhpca()] or [select_rank()].
#' @examples
#' files <- tempfile(c("four", "six", "eight"), fileext = ".rds")
#' invisible(Map(saveRDS, split(mtcars, mtcars$cyl), files))
#' # To use two processes, first call future::plan("multisession", workers = 2).
#' moments <- dhpca_collect(files, readRDS)
#' dhpca(moments, 2, scale = TRUE)
#' unlink(files)
#' @export
dhpca_collect <- function(sources, read, ..., variables = c("columns", "rows"),
                          control = dhpca_control()) {
  check_required()
  check_dots_empty(..., .known = dhpca_collect)
  check_sources(sources, read)
  variables <- check_choice(variables, "variables", c("columns", "rows"))
  control <- check_control(control)
  progress <- new_progress(control$progress)
  on.exit(progress$finish())
  control$progress <- FALSE
  runner <- if (requireNamespace("future", quietly = TRUE)) future_runner() else sequential_runner()
  if (runner$workers > 1) {
    control <- structure(revise(control, threads = 1L), default_threads = NULL)
  }
  seen <- character()
  first_only <- function(warning) {
    if (conditionMessage(warning) %in% seen) tryInvokeRestart("muffleWarning")
    seen <<- c(seen, conditionMessage(warning))
  }
  for_source <- function(i, code) {
    blame <- function(error) blame_source(error, sources, i)
    tryCatch(withCallingHandlers(code, dhpca_warning = first_only), error = blame)
  }
  launch <- function(i) {
    for_source(i, runner$launch(piece_call(sources[[i]], variables, control), read))
  }
  # One piece in flight for each worker bounds the memory, and never blocks a launch.
  in_flight <- list()
  on.exit(lapply(in_flight, runner$abandon), add = TRUE)
  for (i in seq_len(min(runner$workers, length(sources)))) in_flight[i] <- list(launch(i))
  total <- NULL
  for (i in seq_along(sources)) {
    piece <- for_source(i, runner$value(in_flight[[1]]))
    upcoming <- i + length(in_flight)
    in_flight <- c(in_flight[-1], if (upcoming <= length(sources)) list(launch(upcoming)))
    total <- for_source(i, if (is.null(total)) piece else c(total, piece))
    progress$show(paste("piece", i, "of", length(sources)))
  }
  total
}

check_sources <- function(sources, read) {
  if (!(is.atomic(sources) || is.list(sources)) || is.data.frame(sources) || length(sources) == 0) {
    abort("argument", "`sources` must be a vector or a list, with at least one element.")
  }
  if (!is.function(read)) abort("argument", "`read` must be a function of one source.")
}

blame_source <- function(error, sources, position) {
  source <- sources[[position]]
  label <- names(sources)[position] %||% ""
  if (is.atomic(source) && length(source) == 1) label <- c(label, as.character(source))
  label <- toString(unique(label[nzchar(label)]))
  abort(
    "source", "Source ", position, if (nzchar(label)) paste0(" (", label, ")"), " failed: ",
    conditionMessage(error)
  )
}

# The work on one piece, as a call. It names only exported functions, and holds
# all its inputs but `read`, as each global costs a round trip to the worker.
piece_call <- function(source, variables, control) {
  limit <- getOption("dhpca.max_memory")
  bquote(local({
    previous <- options(dhpca.max_memory = .(limit))
    on.exit(options(previous))
    piece <- read(quote(.(source)))
    if (inherits(piece, "dhpca_moments")) {
      piece
    } else {
      dhpca::dhpca_moments(piece, variables = .(variables), control = .(control))
    }
  }))
}

sequential_runner <- function() {
  list(workers = 1, launch = function(call, read) eval(call), value = identity, abandon = identity)
}

future_runner <- function() {
  list(
    # Batch schedulers report infinitely many workers.
    workers = min(future::nbrOfWorkers(), 64),
    launch = function(call, read) {
      inputs <- list2env(list(read = read), parent = globalenv())
      future::future(call, envir = inputs, substitute = FALSE, seed = NULL)
    },
    value = future::value,
    abandon = function(piece) {
      # Older versions of future cannot cancel, so there the piece runs to its end.
      cancel <- get0("cancel", asNamespace("future"), inherits = FALSE) %||% identity
      for (step in list(cancel, future::result)) try(suppressWarnings(step(piece)), silent = TRUE)
    }
  )
}
