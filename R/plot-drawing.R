# Pieces shared by every plot.

# Okabe and Ito's colour-blind-safe palette, with its faint yellow last.
palette_colours <- function(count) {
  if (count > 8) {
    return(grDevices::hcl.colors(count, "viridis"))
  }
  unname(grDevices::palette.colors(9)[c(6, 7, 4, 8, 2, 3, 1, 5)])[seq_len(count)]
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

whole_number_axis <- function(count, from = 1) {
  ticks <- pretty(c(from, count))
  graphics::axis(1, at = if (count <= 12) from:count else unique(pmax(round(ticks), from)))
}

# Sets par() until the calling function ends.
local_par <- function(..., frame = parent.frame()) {
  # mfrow resets cex and mex, so they are restored after it.
  old <- graphics::par(unique(c(names(list(...)), "cex", "mex")))
  do.call(on.exit, list(as.call(list(graphics::par, old)), TRUE, FALSE), envir = frame)
  graphics::par(...)
}

# In the corner that hides the fewest points.
corner_legend <- function(x, y, ...) {
  across <- graphics::grconvertX(x, to = "npc")
  up <- graphics::grconvertY(y, to = "npc")
  hidden <- c(
    topright = sum(across > 0.7 & up > 0.7, na.rm = TRUE),
    topleft = sum(across < 0.3 & up > 0.7, na.rm = TRUE),
    bottomright = sum(across > 0.7 & up < 0.3, na.rm = TRUE),
    bottomleft = sum(across < 0.3 & up < 0.3, na.rm = TRUE)
  )
  graphics::legend(names(which.min(hidden)), ..., bg = "white", box.col = "grey80", cex = 0.8)
}

most_named <- 30

short_labels <- function(labels) strtrim(readable(labels), 16)

# Lines of margin that upright variable names need.
name_margin <- function(labels) {
  if (length(labels) > most_named) 4 else 2 + 0.45 * max(nchar(short_labels(labels), "width"), 3)
}

# A value for each variable: named bars when they are few, and otherwise needles
# with the extremes named.
draw_by_variable <- function(values, labels, given, defaults, show_names = TRUE) {
  few <- length(values) <= most_named
  index <- seq_along(values)
  limits <- range(0, values)
  draw(graphics::plot, given, c(defaults, list(
    x = index, y = unname(values), type = "h", lend = 1, xaxt = if (few) "n" else "s",
    lwd = max(1, min(14, 200 / length(values))), col = palette_colours(1),
    xlim = c(0.5, length(values) + 0.5), ylim = limits * if (few) 1 else 1.12,
    xlab = if (few || !show_names) "" else "Variable"
  )))
  graphics::abline(h = 0, col = "grey50")
  if (few) {
    graphics::axis(
      1, index, if (show_names) short_labels(labels) else FALSE, las = 2, cex.axis = 0.8
    )
  } else {
    top <- spaced_extremes(values)
    graphics::text(
      top, values[top], short_labels(labels[top]),
      pos = ifelse(values[top] < 0, 1, 3), offset = 0.2, cex = 0.7, xpd = TRUE
    )
  }
}

# The largest few values that are far enough apart for their labels.
spaced_extremes <- function(values, count = 4) {
  chosen <- integer()
  for (i in utils::head(order(-abs(values)), 10)) {
    if (all(abs(i - chosen) > length(values) / 8)) chosen <- c(chosen, i)
  }
  utils::head(chosen, count)
}

draw_convergence <- function(change, series, series_names, given, xlab, ylab) {
  step <- seq_along(change)
  change <- pmax(change, .Machine$double.eps)
  colours <- palette_colours(max(series))
  drawn <- draw(graphics::plot, given, list(
    x = step, y = change, log = "y", col = colours[series], pch = 16, xaxt = "n",
    xlab = xlab, ylab = ylab, main = "Convergence"
  ))
  whole_number_axis(length(step))
  colour <- rep_len(drawn$col, length(step))
  for (at in split(step, series)) graphics::lines(at, change[at], col = colour[at[[1]]])
  if (length(series_names) %in% 2:8) {
    corner_legend(step, change, legend = series_names, col = colour[!duplicated(series)], lty = 1)
  }
}

check_components <- function(components, fit, default_count) {
  components <- components %||% seq_len(min(default_count, fit$rank))
  if (!is_whole(components, 1, fit$rank)) {
    abort("argument", "The components to plot must be whole numbers from 1 to ", fit$rank, ".")
  }
  components
}
