# Pieces shared by every plot.

# Okabe and Ito's colour-blind-safe palette, with its faint yellow last. More groups than it has get
# colours that still suggest no order.
palette_colours <- function(count) {
  colours <- if (count <= 8) {
    grDevices::palette.colors(9)[c(6, 7, 4, 8, 2, 3, 1, 5)]
  } else if (count <= 10) {
    grDevices::palette.colors(10, "Tableau 10")
  } else if (count <= 35) {
    grDevices::palette.colors(36, "Polychrome 36")[-2] # that one is nearly white
  } else {
    grDevices::hcl.colors(count, "Dark 3")
  }
  unname(colours)[seq_len(count)]
}

palette_symbols <- function(count) rep_len(c(16, 17, 15, 18, 1, 2, 0, 4), count)

# Calls a plotting function with the user's arguments in place of the defaults,
# and returns those in force.
draw <- function(fun, given, defaults) {
  foreign <- intersect(names(given), c("scale", "xlabs", "ylabs", "pc.biplot", "npcs", "choices"))
  if (length(foreign) > 0) {
    abort("argument", "This plot has no argument `", foreign[[1]], "`. See ?plot.dhpca.")
  }
  if (isTRUE(grepl("y", given[["log"]])) && any(defaults$ylim <= 0)) defaults$ylim <- NULL
  arguments <- c(defaults[setdiff(names(defaults), names(given))], given)
  do.call(fun, arguments, quote = TRUE)
  invisible(arguments)
}

# Sets par() until the calling function ends.
local_par <- function(..., frame = parent.frame()) {
  # mfrow resets cex and mex, so they are restored after it.
  old <- graphics::par(unique(c(names(list(...)), "cex", "mex")))
  do.call(on.exit, list(as.call(list(graphics::par, old)), TRUE, FALSE), envir = frame)
  graphics::par(...)
}

most_named <- 30

# A long name loses its middle, as both ends may be what tells it from the others.
short_labels <- function(labels, most = 20) {
  labels <- readable(paste(labels))
  size <- nchar(labels)
  cut <- paste0(substr(labels, 1, most - 9), "..", substring(labels, size - 6))
  ifelse(size > most, cut, labels)
}

whole_ticks <- function(x) {
  ends <- round(range(x))
  if (diff(ends) < 12) ends[[1]]:ends[[2]] else unique(pmax(round(pretty(ends)), ends[[1]]))
}

# Many points would hide the arrows among them.
point_opacity <- function(scene) if (!is.null(scene$arrows) && length(scene$x) > 100) 0.35 else 1
