# Scenes in base graphics. `given` are the user's graphical arguments.

draw_scenes <- function(scenes, given) {
  first <- scenes[[1]]
  if (length(scenes) == 1) {
    if (!is.null(first$x_names)) local_par(mar = c(name_lines(first) + 1.5, 4.1, 3.1, 1.1))
    return(draw_scene(first, given))
  }
  shared <- share_x(scenes)
  below <- vapply(scenes, name_lines, 0) + 1.5
  if (shared) below[-length(scenes)] <- 0.8
  local_par(mfrow = c(length(scenes), 1), oma = c(0, 0, 2.5, 0), mar = numeric(4))
  # The panels are equally tall, and the text shrinks until they have a third of the page.
  line <- graphics::par("cin")[[2]] / graphics::par("din")[[2]]
  margins <- sum(below + 0.3) + 2.5
  cex <- min(graphics::par("cex"), 2 / 3 / (line * margins))
  spare <- 1 / (cex * line) - margins
  graphics::layout(seq_along(scenes), heights = below + 0.3 + spare / length(scenes))
  own <- utils::modifyList(given, list(main = NULL, xlab = ""))
  for (k in seq_along(scenes)) {
    scene <- revise(scenes[[k]], main = NULL)
    graphics::par(cex = cex, mar = c(below[[k]], 4.1, 0.3, 1.1))
    has_axis <- !shared || k == length(scenes)
    draw_scene(scene, own, k == 1, has_axis)
    if (has_axis) graphics::title(xlab = given$xlab %||% scene$xlab, line = below[[k]] - 1.2)
  }
  graphics::title(given$main %||% first$main, outer = TRUE, line = 0.8)
}

# Lines of margin that the x axis needs. Names stand upright unless they are few or short.
name_lines <- function(scene) {
  if (!is_upright(scene$x_names)) 1.8 else 1 + 0.36 * max(nchar(scene$x_names, "width"))
}

is_upright <- function(names) length(names) > 4 && length(names) * max(nchar(names, "width")) > 36

draw_scene <- function(scene, given, with_legend = TRUE, with_axis = TRUE) {
  style <- scene_style(scene, given)
  if (!is.null(scene$group) || !is.null(scene$arrows)) given[c("col", "pch")] <- NULL
  log <- if (is.null(given[["log"]])) scene$log else grepl("y", given[["log"]])
  key <- legend_layout(if (with_legend) c(style$names, names(scene$levels)))
  # Limits that the user gives are kept as they are.
  aspect <- if (all(scene$equal_scales, !c("xlim", "ylim", "log") %in% names(given))) 1 else NA
  limits <- given$ylim %||% scene_range(scene, log)
  given$ylim <- with_headroom(limits, key$share, log)
  count <- length(scene$x)
  drawn <- draw(graphics::plot, given, list(
    x = scene$x, y = scene$y, type = if (scene$geom == "bars") "h" else "p", lend = 1,
    lwd = if (scene$geom == "bars") max(1, min(30, 60 * graphics::par("pin")[[1]] / count)) else 1,
    col = grDevices::adjustcolor(style$col, point_opacity(scene))[style$level],
    pch = style$pch[style$level], cex = point_size(scene), log = if (log) "y" else "",
    xlim = range(scene$x, scene$arrows$x, na.rm = TRUE) + c(-0.4, 0.4) * scene$whole_x,
    xaxt = if (any(scene$whole_x, length(scene$x_ticks) > 0)) "n" else "s", asp = aspect,
    xlab = scene$xlab, ylab = scene$ylab, main = scene$main
  ))
  if (with_axis) draw_x_axis(scene)
  draw_callouts(scene$callouts, drawn$lwd)
  draw_marks(scene, rep_len(drawn$col, count), style)
  draw_labels(scene, style$arrows, top = 1 - key$share)
  if (key$share > 0) draw_legend(key, style, length(scene$levels))
}

# A long line needs no points.
point_size <- function(scene) {
  only_lines <- scene$geom == "lines" && length(unique(scene$x)) > 100 && is.null(scene$errors)
  if (only_lines) 0 else if (length(scene$x) > 1000) 0.4 else 0.9
}

# With a group, `col` and `pch` have an entry for each of its levels.
scene_style <- function(scene, given) {
  group <- scene$group
  binned <- is.numeric(group)
  if (binned) group <- addNA(cut(group, pretty(group), include.lowest = TRUE), ifany = TRUE)
  count <- max(nlevels(group), 1)
  colours <- if (binned) grDevices::hcl.colors(count + 1)[1:count] else palette_colours(count)
  list(
    col = rep_len(given[["col"]] %||% colours, count),
    pch = rep_len(given[["pch"]] %||% if (binned) 16 else palette_symbols(count), count),
    level = if (is.null(group)) 1 else as.integer(group),
    names = if (count %in% 2:24) short_labels(levels(group)),
    arrows = if (is.null(group) && length(given[["col"]]) == 2) given$col[[2]] else "grey25"
  )
}

scene_range <- function(scene, log) {
  from_zero <- scene$whole_x && scene$geom != "points" && is.null(scene$errors)
  values <- c(
    scene$y, scene$y - scene$errors, scene$y + scene$errors, scene$levels, scene$arrows$y,
    if (from_zero) 0, 2 * scene$callouts$text_y - scene$callouts$top
  )
  range(values[!log | values > 0], na.rm = TRUE)
}

# The legend gets a strip of its own along the top, this `share` of the height.
legend_layout <- function(names) {
  if (length(names) == 0) {
    return(list(share = 0))
  }
  panel <- graphics::par("pin")
  for (cex in c(0.8, 0.7, 0.6, 0.5)) {
    line <- cex * graphics::par("cex") * graphics::par("cin")[[2]]
    width <- max(graphics::strwidth(names, "inches", cex)) + 2.8 * line
    columns <- max(min(floor(panel[[1]] / width), length(names)), 1)
    share <- (ceiling(length(names) / columns) + 0.8) * line / panel[[2]]
    if (share < 0.3) break
  }
  list(names = names, cex = cex, columns = columns, share = min(share, 0.6))
}

with_headroom <- function(limits, share, log) {
  stretch <- share / (1 - share) * 1.08
  if (log) {
    return(limits * c(1, (limits[[2]] / limits[[1]])^stretch))
  }
  limits + c(0, diff(limits) * stretch)
}

draw_legend <- function(key, style, n_levels) {
  groups <- seq_along(style$names)
  # Ruled off, so that its symbols do not pass for points.
  graphics::abline(h = graphics::grconvertY(1 - key$share, "npc"), col = "grey80")
  graphics::legend(
    "top", key$names, ncol = key$columns, cex = key$cex, bty = "n", seg.len = 1.5,
    col = c(style$col[groups], rep("black", n_levels)),
    pch = c(style$pch[groups], rep(NA, n_levels)),
    lty = if (n_levels > 0) c(rep(NA, length(groups)), rep(2, n_levels))
  )
}

draw_marks <- function(scene, colours, style) {
  if (scene$geom == "lines") {
    for (at in split(seq_along(scene$x), style$level)) {
      graphics::lines(scene$x[at], scene$y[at], col = colours[at[[1]]])
    }
  }
  if (!is.null(scene$errors)) {
    graphics::segments(scene$x, scene$y - scene$errors, y1 = scene$y + scene$errors, col = colours)
  }
  graphics::points(scene$x[scene$marked], scene$y[scene$marked], cex = 2.6)
  if (scene$geom == "bars") graphics::abline(h = 0, col = "grey50")
  graphics::abline(h = scene$levels, lty = 2)
  if (!is.null(scene$arrows)) {
    graphics::arrows(0, 0, scene$arrows$x, scene$arrows$y, length = 0.06, col = style$arrows)
    stretch <- attr(scene$arrows, "stretch")
    for (side in 3:4) {
      ticks <- pretty(graphics::par("usr")[2 * (side - 3) + 1:2] / stretch)
      graphics::axis(side, ticks * stretch, ticks, col.axis = "grey25", cex.axis = 0.8)
    }
  }
}

draw_callouts <- function(callouts, width) {
  if (!is.null(callouts)) {
    hue <- callouts$hue
    graphics::segments(callouts$x, 0, y1 = callouts$y, col = hue, lwd = width, lend = 1)
    line <- callout_lines(callouts)
    graphics::segments(line$x, line$y, line$xend, line$yend, col = hue, lty = 3)
    room <- diff(callouts$text_x[1:2]) / max(graphics::strwidth(callouts$text))
    graphics::text(
      callouts$text_x, callouts$text_y, callouts$text, adj = c(0.5, -0.3), col = hue,
      cex = min(0.9, 0.95 * room)
    )
  }
}

draw_x_axis <- function(scene) {
  names <- scene$x_names
  if (!scene$whole_x) {
    return(if (length(scene$x_ticks) > 0) graphics::axis(1, scene$x_ticks, names(scene$x_ticks)))
  }
  if (is.null(names)) {
    return(graphics::axis(1, whole_ticks(scene$x)))
  }
  upright <- is_upright(names)
  needed <- if (upright) 0.18 * graphics::par("cex") else 1.15 * graphics::strwidth(names, "inches")
  size <- min(0.8, graphics::par("pin")[[1]] / length(names) / needed)
  graphics::axis(1, seq_along(names), names, las = 2 * upright, cex.axis = size, gap.axis = -1)
}

draw_labels <- function(scene, arrow_colour, top) {
  labels <- rbind(scene$arrows, scene$labels)
  if (is.null(labels)) {
    return(invisible())
  }
  cex <- 0.7
  panel <- graphics::par("pin")
  placed <- place_labels(
    graphics::grconvertX(labels$x, to = "npc"), graphics::grconvertY(labels$y, to = "npc"),
    1.08 * graphics::strwidth(labels$text, "inches", cex) / panel[[1]],
    1.45 * graphics::strheight("M", "inches", cex) / panel[[2]], top = top,
    n_arrows = NROW(scene$arrows),
    origin = c(graphics::grconvertX(0, to = "npc"), graphics::grconvertY(0, to = "npc"))
  )
  if (nrow(placed) == 0) {
    return(invisible())
  }
  at <- labels[placed$index, ]
  colour <- ifelse(placed$index <= NROW(scene$arrows), arrow_colour, "black")
  x <- graphics::grconvertX(placed$x, "npc")
  y <- graphics::grconvertY(placed$y, "npc")
  half <- graphics::grconvertX(placed$x + placed$width / 2, "npc") - x
  near <- pmin(pmax(at$x, x - half), x + half)
  graphics::segments(at$x, at$y, near, y, col = ifelse(placed$far, "grey70", NA))
  graphics::text(x, y, at$text, cex = cex, col = colour)
}
