# Scenes in ggplot2. Several become facets.

ggplot_scenes <- function(scenes) {
  first <- scenes[[1]]
  shared <- share_x(scenes)
  panels <- vapply(scenes, `[[`, "", if (shared) "ylab" else "xlab")
  ylabs <- unique(vapply(scenes, `[[`, "", "ylab"))
  frames <- Map(scene_frame, scenes, panels)
  frame <- do.call(rbind, frames)
  plot <- ggplot2::ggplot(frame, mapping(frame)) + scene_geom(first, frame) +
    ggplot2::labs(
      x = if (shared) first$xlab, title = first$main,
      y = if (!shared || length(scenes) == 1) paste(ylabs, collapse = " or ")
    ) +
    colour_scale(frame$colour) + x_scale(scenes, frames) + error_layers(first, frame) +
    level_lines(first$levels) + arrow_layer(first$arrows) + label_layers(scenes, panels) +
    Map(callout_layers, scenes, panels) + ggplot2::theme(legend.position = "bottom")
  if (any(vapply(scenes, function(scene) length(scene$x_names) > 12, NA))) {
    plot <- plot + ggplot2::theme(axis.text.x = ggplot2::element_text(size = 6))
  }
  if (first$log) plot <- plot + ggplot2::scale_y_log10()
  if (first$equal_scales) {
    limits <- scene_limits(first)
    plot <- plot + ggplot2::coord_fixed(xlim = limits$x, ylim = limits$y)
  }
  if (length(scenes) > 1) {
    plot <- plot + ggplot2::facet_wrap(
      "panel", ncol = 1, scales = if (shared) "fixed" else "free",
      strip.position = if (shared) "right" else "top"
    )
  }
  plot
}

# On equal scales, arrows need room for their labels, and neither side is let shrink to a strip.
scene_limits <- function(scene) {
  limits <- list(
    x = range(scene$x, scene$arrows$x, na.rm = TRUE), y = scene_range(scene, scene$log)
  )
  if (!scene$equal_scales) {
    return(limits)
  }
  longest <- max(diff(limits$x), diff(limits$y))
  limits$x <- range(limits$x, scene$arrows$x - longest / 5, scene$arrows$x + longest / 5)
  lapply(limits, function(ends) mean(ends) + c(-1, 1) * max(diff(ends), 2 / 3 * longest) / 2)
}

scene_frame <- function(scene, panel) {
  frame <- data.frame(x = scene$x, y = scene$y, panel = factor(panel))
  frame$joined <- scene$geom == "lines"
  frame$colour <- scene$group
  frame
}

# Maps each column of `frame` that is named after an aesthetic.
mapping <- function(frame) {
  known <- c(
    "x", "y", "xend", "yend", "xmin", "xmax", "ymin", "ymax", "yintercept", "colour", "fill",
    "group", "linetype", "label"
  )
  do.call(ggplot2::aes, lapply(stats::setNames(nm = intersect(names(frame), known)), as.name))
}

layer_of <- function(geom, frame, ...) geom(mapping(frame), frame, ..., inherit.aes = FALSE)

scene_geom <- function(scene, frame) {
  fixed <- if (is.null(scene$group)) list(colour = palette_colours(1))
  count <- nrow(frame)
  if (scene$geom == "bars") {
    return(ggplot2::geom_col(fill = fixed$colour, colour = if (count > 200) fixed$colour else NA))
  }
  style <- list(size = if (count > 1000) 0.5 else 1.5, na.rm = TRUE, alpha = point_opacity(scene))
  dotted <- frame[!frame$joined | count < 200, ]
  list(
    if (nrow(dotted) > 0) do.call(ggplot2::geom_point, c(list(data = dotted), fixed, style)),
    if (sum(frame$joined) > max(nlevels(scene$group), 1)) {
      do.call(ggplot2::geom_line, c(list(data = frame[frame$joined, ], na.rm = TRUE), fixed))
    }
  )
}

error_layers <- function(scene, frame) {
  if (!is.null(scene$errors)) {
    bars <- cbind(
      frame[c("x", "colour")], ymin = frame$y - scene$errors, ymax = frame$y + scene$errors
    )
    list(
      layer_of(ggplot2::geom_linerange, bars, show.legend = FALSE),
      layer_of(ggplot2::geom_point, frame[scene$marked, c("x", "y")], shape = 1, size = 6)
    )
  }
}

# A legend of more characters than this, with four for each key, would not fit on one line.
widest_legend <- 50

colour_scale <- function(group) {
  if (is.numeric(group)) {
    ggplot2::scale_colour_viridis_c(NULL)
  } else if (!is.null(group)) {
    width <- sum(nchar(short_labels(levels(group)), "width") + 4)
    ggplot2::scale_colour_manual(
      NULL, values = palette_colours(nlevels(group)), labels = short_labels,
      guide = ggplot2::guide_legend(ncol = if (width > widest_legend) 2)
    )
  }
}

# Facets share one scale, which tells them apart by the length of their axes.
x_scale <- function(scenes, frames) {
  if (!scenes[[1]]$whole_x) {
    ticks <- scenes[[1]]$x_ticks
    return(if (length(ticks) > 0) ggplot2::scale_x_continuous(breaks = ticks))
  }
  ends <- vapply(frames, function(frame) max(frame$x), 0)
  ticks <- lapply(scenes, function(scene) {
    if (is.null(scene$x_names)) whole_ticks(scene$x) else seq_along(scene$x_names)
  })
  names <- lapply(scenes, function(scene) scene$x_names)
  breaks <- function(limits) ticks[[which.min(abs(ends - (sum(limits) - 1)))]]
  labels <- function(at) {
    same <- unique(names[vapply(ticks, function(own) identical(as.double(own), as.double(at)), NA)])
    if (length(same) == 1 && !is.null(same[[1]])) same[[1]] else at
  }
  upright <- any(vapply(names, is_upright, NA))
  ggplot2::scale_x_continuous(
    breaks = breaks, labels = labels, minor_breaks = NULL,
    guide = if (upright) ggplot2::guide_axis(angle = 90) else ggplot2::waiver()
  )
}

level_lines <- function(levels) {
  if (length(levels) > 0) {
    frame <- data.frame(yintercept = unname(levels), linetype = names(levels))
    list(
      ggplot2::geom_hline(mapping(frame), frame), ggplot2::scale_linetype_manual(NULL, values = 2)
    )
  }
}

arrow_layer <- function(arrows) {
  if (!is.null(arrows)) {
    layer_of(
      ggplot2::geom_segment, data.frame(x = 0, y = 0, xend = arrows$x, yend = arrows$y),
      colour = "grey25", arrow = ggplot2::arrow(length = ggplot2::unit(0.06, "inches"))
    )
  }
}

callout_layers <- function(scene, panel) {
  callouts <- scene$callouts
  if (!is.null(callouts)) {
    hue <- callouts$hue
    own <- function(...) data.frame(..., panel = factor(panel))
    lines <- own(callout_lines(callouts))
    text <- own(x = callouts$text_x, y = callouts$text_y, label = callouts$text)
    list(
      layer_of(ggplot2::geom_col, own(callouts[c("x", "y")]), fill = hue, width = 0.9),
      layer_of(ggplot2::geom_segment, lines, colour = rep(hue, 2), linetype = 3),
      layer_of(ggplot2::geom_text, text, size = 2.6, vjust = -0.3, colour = hue),
      layer_of(ggplot2::geom_blank, own(x = 1, y = max(scene_range(scene, FALSE))))
    )
  }
}

# The size of the page is not known yet, so labels are spaced for a panel of a journal's column.
label_layers <- function(scenes, panels) {
  frame <- do.call(rbind, Map(placed_labels, scenes, panels, list(c(2.6, 2.6 / length(scenes)))))
  if (NROW(frame) > 0) {
    list(
      layer_of(ggplot2::geom_segment, frame[frame$far, names(frame) != "label"], colour = "grey70"),
      layer_of(
        ggplot2::geom_text, frame[c("x", "y", "label", "panel")], size = 2.4, hjust = frame$hjust
      )
    )
  }
}

placed_labels <- function(scene, panel, inches) {
  labels <- rbind(scene$arrows, scene$labels)
  if (is.null(labels)) {
    return(NULL)
  }
  up <- if (scene$log) log10 else identity
  limits <- scene_limits(scene)
  across <- limits$x
  heights <- up(limits$y)
  spans <- c(diff(across), diff(heights))
  if (scene$equal_scales) inches <- inches * spans / min(spans)
  share <- function(values, ends) (values - ends[[1]]) / max(diff(ends), .Machine$double.xmin)
  placed <- place_labels(
    share(labels$x, across), share(up(labels$y), heights),
    0.06 * nchar(labels$text, "width") / inches[[1]], 0.11 / inches[[2]],
    n_arrows = NROW(scene$arrows), origin = c(share(0, across), share(0, heights))
  )
  at <- labels[placed$index, ]
  # Anchored by the end nearest its point, a label stays beside it on a larger page.
  side <- sign(round(placed$x - share(at$x, across), 9))
  y <- heights[[1]] + placed$y * diff(heights)
  data.frame(
    x = across[[1]] + (placed$x - side * placed$width / 2) * diff(across),
    y = if (scene$log) 10^y else y, xend = at$x, yend = at$y, label = at$text,
    hjust = (1 - side) / 2, far = placed$far, panel = factor(rep(panel, nrow(at)))
  )
}
