# What a picture shows, apart from how it is drawn. Base graphics and ggplot2 both draw these.
new_scene <- function(x, y, xlab, ylab, main = NULL, geom = "points", group = NULL, log = FALSE,
                      whole_x = TRUE, x_names = NULL, levels = NULL, labels = NULL, arrows = NULL,
                      errors = NULL, marked = NULL, equal_scales = FALSE) {
  list(
    x = unname(x), y = as.vector(y), xlab = xlab, ylab = ylab, main = main,
    geom = geom, # "points", "lines" or "bars"
    group = group, # a factor or numbers, to colour by
    log = log, whole_x = whole_x, # of the y and of the x axis
    equal_scales = equal_scales, # so that angles and lengths can be read
    x_names = x_names, # in place of the numbers on the x axis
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

# A value for each variable: named bars when they are few, and otherwise with the extremes named.
variable_scene <- function(values, names, ylab, main = NULL) {
  index <- seq_along(values)
  few <- length(values) <= most_named
  new_scene(
    index, values, if (few) "" else "Variable", ylab, main, "bars",
    x_names = if (few) short_labels(names),
    labels = if (!few) scene_labels(index, values, names, order(-abs(values))[1:named_extremes])
  )
}

scree_scene <- function(fit, components, geom = "lines") {
  variance <- fit$sdev[components]^2
  noise <- c(`mean noise variance` = mean(fit$noise_var))
  logarithmic <- all(variance > 0) && max(variance) > 100 * min(variance)
  new_scene(
    components, variance, "Component", "Signal variance", "Scree plot", geom, log = logarithmic,
    levels = noise[noise > 1e-6 * min(variance)]
  )
}

obs_noise_scene <- function(fit, label) {
  noise <- check_obs_noise(fit)
  index <- seq_along(noise)
  chosen <- chosen_labels(label %||% 5, names(noise) %||% index, noise)
  new_scene(
    index, noise, "Observation", "Noise factor", "Noise by observation", log = TRUE,
    levels = c(mean = 1), labels = scene_labels(index, noise, chosen$text, chosen$at)
  )
}

convergence_scene <- function(change, group, xlab, ylab) {
  new_scene(
    seq_along(change), pmax(change, .Machine$double.eps), xlab, ylab, "Convergence", "lines",
    group = if (nlevels(group) > 1) group, log = TRUE
  )
}

# The `text` of every observation, and the ones to label `at`, the most `extreme` first.
chosen_labels <- function(label, names, extreme) {
  own <- is.character(label) && length(label) == length(extreme)
  is_count <- length(label) == 1 && is_whole(label, 0)
  if (!any(own, is_count, isTRUE(label), isFALSE(label))) {
    abort(
      "argument", "`label` must be TRUE, FALSE, a count, or ", length(extreme),
      " strings, one for each observation."
    )
  }
  # No page has room for more.
  if (own) label <- unname(in_order_of(label, as.character(names), "label"))
  count <- min(if (own || isTRUE(label)) Inf else label, 1000)
  list(text = if (own) label else names, at = utils::head(order(-extreme, na.last = NA), count))
}

# Two components, or one against the observation.
scores_scene <- function(fit, components, group, label, axes = component_labels(fit)) {
  if (length(components) > 2) abort("argument", "Plot the scores of one or two `components`.")
  points_scene(fit_scores(fit)[, components, drop = FALSE], axes[components], group, label)
}

check_group_used <- function(group, type) {
  if (!is.null(group) && !type %in% c("scores", "biplot")) {
    abort("argument", "`group` colours scores, and the \"", type, "\" plot has none.")
  }
}

points_scene <- function(scores, axes, group, label) {
  if (!is.null(group) && (!is.atomic(group) || length(group) != nrow(scores))) {
    abort("argument", "`group` must be a vector of ", nrow(scores), " entries, one for each score.")
  }
  group <- in_order_of(group, rownames(scores), "group")
  continuous <- is.numeric(group) && length(unique(group)) > 12
  if (!is.null(group) && !continuous) group <- addNA(factor(group), ifany = TRUE)
  chosen <- chosen_labels(label %||% FALSE, row_labels(scores), rowSums(scale(scores)^2))
  names <- c("Observation", axes)
  two <- ncol(scores) == 2
  x <- if (two) unname(scores[, 1]) else seq_len(nrow(scores))
  y <- scores[, ncol(scores)]
  new_scene(
    x, y, names[[1 + two]], names[[2 + two]], "Scores", group = group, whole_x = !two,
    labels = scene_labels(x, y, chosen$text, chosen$at)
  )
}

# Projections hold noise too, and the signal's share alone would mislead.
component_labels <- function(fit) {
  noise <- noise_shares(fit)
  shown <- fit$scores == "projection" & !is.na(noise) & noise >= 5e-4
  paste0(
    colnames(fit$rotation), " (", format_percent(signal_shares(fit)),
    ifelse(shown, paste(" +", format_percent(noise), "noise"), ""), ")"
  )
}

# The arrows are the loadings times their attribute "stretch".
biplot_scene <- function(fit, choices, group, label, max_arrows = 12,
                         names = variable_labels(fit), axes = component_labels(fit)) {
  if (fit$rank < 2 || length(choices) != 2) {
    abort("argument", "A biplot needs two components. For one, use `plot(fit, \"scores\")`.")
  }
  if (length(names) != nrow(fit$rotation)) {
    abort("argument", "`ylabs` must have ", nrow(fit$rotation), " entries, one for each variable.")
  }
  names <- unname(in_order_of(names, rownames(fit$rotation), "ylabs"))
  scene <- scores_scene(fit, check_components(choices, fit, 2), group, label, axes)
  reach <- pmax(c(max(abs(scene$x), na.rm = TRUE), max(abs(scene$y), na.rm = TRUE)), 1e-300)
  loadings <- unname(unclass(fit$loadings)[, choices])
  relative <- t(t(loadings) / reach)
  longest <- spread_arrows(relative, check_count(max_arrows, "max_arrows"))
  stretch <- 0.8 / max(abs(relative))
  arrows <- scene_labels(loadings[, 1] * stretch, loadings[, 2] * stretch, names, longest)
  revise(
    scene, main = NULL, equal_scales = TRUE,
    arrows = if (!is.null(arrows)) structure(arrows, stretch = stretch)
  )
}

# Arrows within about this angle of one another count as pointing the same way.
same_direction <- pi / 8

# The longest arrow first; then each time the one that is longest, once it has been discounted for
# those already chosen in its direction.
spread_arrows <- function(arrows, count) {
  size <- sqrt(rowSums(arrows^2))
  angle <- atan2(arrows[, 2], arrows[, 1])
  crowding <- rep(1, length(size))
  chosen <- integer()
  for (k in seq_len(min(count, sum(size > max(size) / 100)))) {
    chosen[[k]] <- which.max(
      replace(size / crowding, c(chosen, which(size <= max(size) / 100)), -1)
    )
    crowding <- crowding + exp((cos(angle - angle[[chosen[[k]]]]) - 1) / (1 - cos(same_direction)))
  }
  chosen
}

# More points than this only overprint, so the smallest correlations beyond it are thinned out.
most_plotted_pairs <- 5000

# The pairs in the order of their correlation. Without `data`, only those that the fit models.
residuals_scene <- function(fit, data) {
  pairs <- fit$diagnostics$pairs
  if (!is.null(data)) {
    read <- read_data(fit, data)
    pairs <- catch_memory(residual_pairs(fit, read$input, read$weights, quiet_engine()))
  }
  if (length(pairs$first) == 0) {
    abort("argument", "This plot needs the data: `plot(fit, \"residuals\", data = x)`.")
  }
  place <- rank(pairs$correlation, ties.method = "first")
  modelled <- is_modelled(fit, pairs$first, pairs$second)
  size <- rank(-abs(pairs$correlation), ties.method = "first")
  step <- ceiling(length(place) / most_plotted_pairs)
  shown <- which(modelled | size <= most_plotted_pairs / 10 | place %% step == 0)
  shown <- shown[order(modelled[shown])]
  kind <- factor(modelled[shown], c(FALSE, TRUE), c("Not modelled", "Modelled"))
  names <- abbreviate(readable(variable_labels(fit)), 7, named = FALSE, strict = TRUE)
  text <- paste(names[pairs$first[shown]], names[pairs$second[shown]], sep = " & ")
  # The largest of each kind are named.
  named <- unlist(lapply(split(seq_along(shown), kind), function(at) {
    utils::head(at[order(size[shown][at])], 3)
  }), use.names = FALSE)
  x <- 100 * (place[shown] - 1 / 2) / length(place)
  new_scene(
    x, pairs$correlation[shown], "Percentile among the pairs of variables", "Correlation",
    "Residual correlations", group = if (any(modelled)) kind, whole_x = FALSE,
    labels = scene_labels(x, pairs$correlation[shown], text, named)
  )
}

# A list of one scene, or of a panel for each component.
fit_scenes <- function(fit, type, components, group, label, data = NULL) {
  names <- variable_labels(fit)
  if (type == "loadings") {
    components <- check_components(components, fit, 4)
    if (length(components) > 6) abort("argument", "Plot the loadings of at most 6 `components`.")
    return(lapply(components, function(k) {
      variable_scene(fit$rotation[, k], names, colnames(fit$rotation)[[k]], "Loadings")
    }))
  }
  list(switch(type,
    scree = ,
    lines = scree_scene(fit, check_components(components, fit, fit$rank)),
    barplot = scree_scene(fit, check_components(components, fit, fit$rank), "bars"),
    noise = variable_scene(fit$noise_var, names, "Noise variance", "Noise"),
    obs_noise = obs_noise_scene(fit, label),
    residuals = residuals_scene(fit, data),
    scores = scores_scene(fit, check_components(components, fit, 2), group, label),
    biplot = biplot_scene(fit, components %||% 1:2, group, label),
    convergence = convergence_scene(
      fit$history$change, factor(fit$history$block, labels = paste("Rank", fit$blocks$rank)),
      "Iteration", "Relative change"
    )
  ))
}

plot_types <- c(
  "scree", "noise", "loadings", "scores", "convergence", "obs_noise", "biplot", "lines", "barplot",
  "residuals"
)

# "l" is prcomp()'s scree plot, though "loadings" starts so too.
check_plot_type <- function(type) {
  if (identical(type, "l")) "lines" else check_choice(type, "type", plot_types)
}

check_components <- function(components, fit, default_count) {
  components <- components %||% seq_len(min(default_count, fit$rank))
  if (!is_whole(components, 1, fit$rank)) {
    abort("argument", "The components to plot must be whole numbers from 1 to ", fit$rank, ".")
  }
  components
}

rank_scene <- function(chosen) {
  index <- seq_len(min(length(chosen$spectrum), max(2 * chosen$rank, chosen$rank + 12)))
  new_scene(
    index, pmax(chosen$spectrum[index], chosen$edge / 100), "Component", "Whitened eigenvalue",
    paste0("Rank ", chosen$rank, if (is_close_call(chosen)) ", a close call"), log = TRUE,
    group = factor(index <= chosen$rank, c(TRUE, FALSE), c("kept", "not kept")),
    levels = c(`noise edge` = chosen$edge)
  )
}

# Each method against PCA, with the paired error. They stand side by side at each rank, so that
# their bars do not hide one another.
comparison_scene <- function(comparison) {
  if (!is_whole_comparison(comparison)) {
    abort("argument", "Only a whole comparison can be plotted, with its chosen row.")
  }
  method <- factor(comparison$method, unique(comparison$method))
  ranks <- rank_labels(comparison$rank)
  at <- if (is.list(comparison$rank)) match(ranks, unique(ranks)) else comparison$rank
  aside <- (as.integer(method) - (nlevels(method) + 1) / 2) * min(
    0.015 * max(diff(range(at)), 1), 0.12
  )
  old <- is_by_r_squared(comparison)
  gain <- comparison[[if (old) "gain" else "reduction"]]
  error <- comparison[[if (old) "gain_error" else "reduction_error"]]
  shown <- !is.na(gain)
  advice <- attr(comparison, "advice")
  title <- if (isTRUE(advice$worthless)) {
    "No component is worth taking"
  } else if (isTRUE(advice$scale)) {
    paste("Chosen: scaled PCA at rank", ranks[comparison$chosen])
  } else {
    paste("Chosen:", candidate_labels(comparison)[comparison$chosen])
  }
  pca <- if (is.null(attr(comparison, "scaled_pca"))) "PCA" else "the better PCA"
  new_scene(
    (at + aside)[shown], gain[shown], "Rank",
    if (old) "Gain in R-squared over PCA" else "Share less unexplained than PCA", title, "lines",
    method[shown], x_names = if (is.list(comparison$rank)) unique(ranks),
    levels = stats::setNames(0, pca), errors = error[shown],
    marked = which(comparison$chosen[shown] & !any(advice$worthless, advice$scale))
  )
}
