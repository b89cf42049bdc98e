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
