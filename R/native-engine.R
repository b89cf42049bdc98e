# How the C code is run, and how it reports its progress.

new_engine <- function(control) {
  progress <- new_progress(control$progress)
  list(
    kernel = choose_kernel(getOption("dhpca.kernel", "auto")),
    threads = if (is_forked_child()) 1L else control$threads,
    report = if (control$progress) function(stage, at) progress$show(describe_stage(stage, at)),
    finish = progress$finish
  )
}

choose_kernel <- function(wanted, available = native_kernels(),
                          blas = extSoftVersion()[["BLAS"]]) {
  if (!identical(wanted, "auto")) {
    return(check_choice(wanted, "options(dhpca.kernel)", c(available, "blas")))
  }
  tuned_blas <- "openblas|mkl|accelerate|veclib|blis|atlas|armpl|flexiblas"
  if (available[[1]] == "portable" && grepl(tuned_blas, blas, ignore.case = TRUE)) {
    return("blas")
  }
  available[[1]]
}

default_control <- function(progress = interactive()) {
  list(threads = check_threads(getOption("dhpca.threads")), progress = progress)
}

# An engine whose line of progress ends when the calling function does.
local_engine <- function(control = default_control(), frame = parent.frame()) {
  engine <- new_engine(control)
  do.call(on.exit, list(as.call(list(engine$finish)), TRUE), envir = frame)
  engine
}

# For work that is never long.
quiet_engine <- function() new_engine(default_control(progress = FALSE))

# For work inside a longer loop: it keeps the clock running, and leaves the text to that loop.
without_stages <- function(engine) {
  revise(engine, report = if (!is.null(engine$report)) function(...) engine$report("pass"))
}

describe_stage <- function(stage, position) {
  switch(stage,
    gram = sprintf("Gram matrix, %.0f%%", 100 * position),
    impute = sprintf("imputing the diagonal, iteration %.0f", position),
    hooi = sprintf("HOOI sweep %.0f", position),
    em = sprintf("fitting the observed cells, iteration %.0f", position),
    rotate = sprintf("rotating, start %.0f", position),
    compare = sprintf("comparing, fit %.0f of %.0f", position[[1]], position[[2]]),
    resample = sprintf("replicate %.0f of %.0f", position[[1]], position[[2]]),
    read = sprintf("reading the data, %.0f%%", 100 * position),
    pass = NULL
  )
}

# One line, rewritten at most once in `interval` seconds, so quick work is silent.
# `show(NULL)` repeats the last text with the new time.
new_progress <- function(enabled, interval = getOption("dhpca.progress_interval", 1)) {
  if (!enabled) {
    return(list(show = function(text) NULL, finish = function() NULL))
  }
  now <- function() proc.time()[["elapsed"]]
  started <- now()
  shown <- NULL
  latest <- "working"
  say <- function(...) message(new_condition("message", "progress", ...))
  list(
    show = function(text) {
      latest <<- text %||% latest
      if (now() - (shown %||% started) >= interval) {
        shown <<- now()
        say(sprintf("\r%-64s", sprintf("dhpca: %s (%.0f s)", latest, shown - started)))
      }
    },
    finish = function() if (!is.null(shown)) say("\n")
  )
}
