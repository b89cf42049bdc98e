# Pieces shared by every plot.

# What a picture shows, apart from how it is drawn. Base graphics and ggplot2 both draw these.
new_scene <- function(x, y, xlab, ylab, main = NULL, geom = "points", group = NULL, log = FALSE,
                      whole_x = TRUE, x_names = NULL, levels = NULL, labels = NULL, arrows = NULL,
                      errors = NULL, marked = NULL, equal_scales = FALSE, x_ticks = NULL,
                      callouts = NULL) {
  list(
    x = unname(x), y = as.vector(y), xlab = xlab, ylab = ylab, main = main,
    geom = geom, # "points", "lines" or "bars"
    group = group, # a factor or numbers, to colour by
    log = log, whole_x = whole_x, # of the y and of the x axis
    equal_scales = equal_scales, # so that angles and lengths can be read
    x_names = x_names, # in place of the numbers on the x axis
    x_ticks = x_ticks, # or these places on it, with their labels as names
    callouts = callouts, # from bar_callouts()
    levels = levels, # named heights, to draw as lines
    errors = errors, marked = marked, # of `y`, to draw as bars; and the points to ring
    labels = labels, arrows = arrows # data frames of `x`, `y` and `text`, the most wanted first
  )
}

# Panels that share their x axis are told apart by their y labels, and the others by their x labels.
share_x <- function(scenes) {
  axis <- function(scene) scene[c("x", "xlab", "x_names")]
  all(vapply(scenes, function(one) identical(axis(one), axis(scenes[[1]])), NA))
}

scene_labels <- function(x, y, text, at) {
  if (length(at) > 0) data.frame(x = x[at], y = unname(y)[at], text = short_labels(text[at]))
}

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

# Up to so many variables or slices are all named, and beyond that so many of the extremes.
most_named <- 30
named_extremes <- 4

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

# From the end of each bar straight up past all the bars, and from there to its name.
callout_lines <- function(callouts) {
  data.frame(
    x = callouts$x, y = c(pmax(callouts$y, 0), callouts$top),
    xend = c(callouts$x, callouts$text_x), yend = c(callouts$top, callouts$text_y)
  )
}

# Many points would hide the arrows among them.
point_opacity <- function(scene) if (!is.null(scene$arrows) && length(scene$x) > 100) 0.35 else 1

# Puts each label beside its point, in order, where it is inside the unit square and clear of those
# before it. The first `n_arrows` points are the tips of arrows from `origin`, which labels avoid.
# Returns those that found room: their `index`, `x` and `y` at the centre, and whether each is `far`
# enough to need a line.
place_labels <- function(x, y, width, height, gap = height / 3, top = 1, n_arrows = 0,
                         origin = c(0.5, 0.5)) {
  angles <- 2 * pi * c(0, 4, 2, 6, 1, 3, 7, 5) / 8
  rings <- rep(c(0, 1.5, 3), each = 8)
  if (n_arrows == 0) origin <- c(0.5, 0.5)
  along <- seq(0, 1, length.out = 60)
  shaft_x <- origin[[1]] + c(outer(x[seq_len(n_arrows)] - origin[[1]], along))
  shaft_y <- origin[[2]] + c(outer(y[seq_len(n_arrows)] - origin[[2]], along))
  placed <- matrix(0, 0, 5, dimnames = list(NULL, c("index", "x", "y", "width", "far")))
  for (i in which(x >= 0 & x <= 1 & y >= 0 & y <= top)) {
    # Outwards first, where there is usually more room.
    across <- round(cos(angles)) * if (x[[i]] < origin[[1]]) -1 else 1
    up <- round(sin(angles)) * if (y[[i]] < origin[[2]]) -1 else 1
    at_x <- x[[i]] + across * (width[[i]] / 2 + gap + rings * height / 2)
    at_y <- y[[i]] + up * (height / 2 + gap + rings * height)
    inside <- abs(at_x - 0.5) <= 0.5 - width[[i]] / 2 &
      at_y >= height / 2 & at_y <= top - height / 2
    clashes <- abs(outer(placed[, "x"], at_x, "-")) < (placed[, "width"] + width[[i]] + gap) / 2 &
      abs(outer(placed[, "y"], at_y, "-")) < height
    crossed <- abs(outer(shaft_x, at_x, "-")) < width[[i]] / 2 &
      abs(outer(shaft_y, at_y, "-")) < height / 2
    free <- which(inside & colSums(clashes) == 0)
    # A name under an arrow is better than none.
    best <- free[which.min(colSums(crossed)[free])][1]
    if (!is.na(best)) placed <- rbind(placed, c(i, at_x[best], at_y[best], width[[i]], rings[best]))
  }
  transform(as.data.frame(placed), far = placed[, "far"] > 0)
}
