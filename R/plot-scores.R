component_labels <- function(fit, components) {
  noise <- noise_shares(fit)
  paste0(
    colnames(fit$rotation), " (", format_percent(signal_shares(fit)),
    if (any(noise != 0, na.rm = TRUE)) paste(" signal +", format_percent(noise), "noise"), ")"
  )[components]
}

check_group <- function(group, scores) {
  if (!is.null(group) && (!is.atomic(group) || length(group) != nrow(scores))) {
    abort("argument", "`group` must be a vector of ", nrow(scores), " entries, one for each score.")
  }
  if (is.numeric(group) && length(unique(group)) > 12) {
    group <- cut(group, pretty(group), include.lowest = TRUE)
  }
  if (!is.null(group)) addNA(factor(group), ifany = TRUE)
}

# Coordinates and axis labels: two components, or one against the observation.
score_coordinates <- function(fit, components) {
  if (length(components) > 2) abort("argument", "Plot the scores of one or two `components`.")
  scores <- unname(fit_scores(fit)[, components, drop = FALSE])
  labels <- component_labels(fit, components)
  if (length(components) == 1) {
    scores <- cbind(seq_len(nrow(scores)), scores)
    labels <- c("Observation", labels)
  }
  list(x = scores[, 1], y = scores[, 2], xlab = labels[[1]], ylab = labels[[2]])
}

plot_scores <- function(fit, components, group, given, defaults = list(main = "Scores")) {
  points <- score_coordinates(fit, components)
  group <- check_group(group, fit$x)
  count <- max(nlevels(group), 1)
  crowded <- length(points$x) > 1000
  style <- list(col = palette_colours(count), pch = palette_symbols(count))
  if (!is.null(group)) {
    # With a group, `col` and `pch` have an entry for each of its levels.
    for (name in intersect(names(style), names(given))) {
      style[[name]] <- rep_len(given[[name]], count)
    }
    given[names(style)] <- NULL
  }
  level <- if (is.null(group)) 1 else as.integer(group)
  draw(graphics::plot, given, c(points, defaults, list(
    col = style$col[level], pch = style$pch[level], cex = if (crowded) 0.4 else 0.9
  )))
  if (count %in% 2:20) {
    corner_legend(
      points$x, points$y, legend = paste(levels(group)), col = style$col, pch = style$pch
    )
  }
}

#' @rdname plot.dhpca
#' @export
#' @importFrom stats biplot
biplot.dhpca <- function(x, choices = 1:2, group = NULL, max_arrows = 12, ...) {
  fit <- migrate(x)
  if (fit$rank < 2 || length(choices) != 2) {
    abort("argument", "A biplot needs two components. For one, use `plot(fit, \"scores\")`.")
  }
  choices <- check_components(choices, fit, 2)
  reach <- pmax(apply(abs(fit_scores(fit)[, choices]), 2, max, na.rm = TRUE), .Machine$double.xmin)
  arrows <- unclass(fit$loadings)[, choices] / rep(reach, each = nrow(fit$rotation))
  arrow_length <- sqrt(rowSums(arrows^2))
  longest <- utils::head(order(-arrow_length), check_count(max_arrows, "max_arrows"))
  longest <- longest[arrow_length[longest] > max(arrow_length) / 100]
  stretch <- if (length(longest) > 0) 0.8 / max(abs(arrows)) else 1
  limits <- list(xlim = c(-1.05, 1.05) * reach[[1]], ylim = c(-1.05, 1.05) * reach[[2]])
  given <- list(...)
  arrow_colour <- "grey30"
  if (is.null(group) && length(given[["col"]]) == 2) {
    arrow_colour <- given$col[[2]]
    given$col <- given$col[[1]]
  }
  plot_scores(fit, choices, group, given, limits)
  for (side in 3:4) {
    ticks <- pretty(c(-1, 1) * reach[[side - 2]] / stretch)
    graphics::axis(side, ticks * stretch, ticks, col.axis = "grey30", cex.axis = 0.8)
  }
  tips <- unclass(fit$loadings)[longest, choices, drop = FALSE] * stretch
  if (length(longest) > 0) draw_arrows(tips, variable_labels(fit)[longest], arrow_colour)
  invisible(x)
}

# Labels on the same side are pushed apart, so that close arrows stay legible,
# and are left out if that takes them off the plot.
draw_arrows <- function(tips, labels, colour) {
  graphics::arrows(0, 0, tips[, 1], tips[, 2], length = 0.06, col = colour)
  height <- tips[, 2]
  spacing <- 1.3 * abs(graphics::strheight("M", cex = 0.8))
  width <- graphics::strwidth(short_labels(labels), cex = 0.8)
  middle <- tips[, 1] + ifelse(tips[, 1] < 0, -width, width) / 2
  placed <- integer()
  for (i in order(height)) {
    near <- placed[abs(middle[placed] - middle[[i]]) < (width[placed] + width[[i]]) * 0.6]
    height[[i]] <- max(height[[i]], height[near] + spacing)
    placed <- c(placed, i)
  }
  inside <- pmax(
    abs(graphics::grconvertX(tips[, 1], to = "npc") - 0.5),
    abs(graphics::grconvertY(height, to = "npc") - 0.5)
  ) < 0.49
  graphics::text(
    tips[, 1], height, ifelse(inside, short_labels(labels), ""),
    pos = ifelse(tips[, 1] < 0, 2, 4), offset = 0.2, cex = 0.8, xpd = TRUE
  )
}
