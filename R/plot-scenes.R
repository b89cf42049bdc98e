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

# A value for each variable: named bars when they are few, and otherwise with the extremes named.
variable_scene <- function(values, names, ylab, main = NULL) {
  index <- seq_along(values)
  few <- length(values) <= most_named
  new_scene(
    index, values, if (few) "" else "Variable", ylab, main, "bars",
    x_names = if (few) short_labels(names),
    callouts = if (!few) bar_callouts(unname(values), names)
  )
}

# The longest bars, at `x` and of height `y`, are named in a row above all the bars. Each `text`
# stands at `text_x` and `text_y`, in the bars' order, so the lines to them do not cross. It has its
# bar's `hue`, which is none of the blues.
bar_callouts <- function(values, names) {
  at <- sort(order(-abs(values))[seq_len(named_extremes)])
  ends <- range(values, 0)
  data.frame(
    x = at, y = values[at], text = short_labels(names[at], 16), top = ends[[2]],
    text_x = length(values) * (seq_along(at) - 1 / 2) / length(at),
    text_y = ends[[2]] + diff(ends) / 5, hue = palette_colours(8)[c(2:4, 7)]
  )
}

# A value for each observation: against time if they are a time series, and otherwise in their order.
# `...` goes to new_scene(). The `chosen` are from chosen_labels().
observation_scene <- function(values, tsp, chosen, ...) {
  x <- seq_along(values)
  days <- sub("^([0-9]{4}-[0-9]{2})$", "\\1-01", readable(paste(names(values))))
  dates <- as.Date(strtrim(days, 10), "%Y-%m-%d")
  dated <- length(dates) > 1 && isFALSE(is.unsorted(dates, strictly = TRUE))
  ticks <- if (dated) pretty(dates)
  if (dated) x <- as.double(dates)
  if (!is.null(tsp)) x <- tsp[[1]] + (x - 1) / tsp[[3]]
  in_time <- dated || !is.null(tsp)
  new_scene(
    x, values, if (in_time) "Time" else "Observation", ..., whole_x = !in_time,
    x_ticks = if (is.null(tsp)) stats::setNames(as.double(ticks), attr(ticks, "labels")),
    labels = scene_labels(x, values, chosen$text, chosen$at)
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

obs_noise_scene <- function(fit, group, label) {
  noise <- check_obs_noise(fit)
  observation_scene(
    noise, fit$diagnostics$tsp, chosen_labels(label %||% 5, names(noise) %||% seq_along(noise), noise),
    "Noise factor", "Noise by observation", group = as_group(group, noise), log = TRUE,
    levels = c(mean = 1)
  )
}

# The outlier plot draws the limit that this share of ordinary rows pass.
outlier_level <- 0.01

# Rows differ in their degrees of freedom, so each p-value is turned back into a chi-squared
# distance, and shown over its own limit.
outliers_scene <- function(fit, data, group, label) {
  if (is.null(data)) {
    abort("argument", "This plot needs the data: `plot(fit, \"outliers\", data = x)`.")
  }
  engine <- local_engine()
  read <- read_data(fit, data)
  count <- read$input$view$n_obs
  check_size(count, nrow(fit$rotation))
  scored <- score_matched(fit, read$input, fit$scores)
  found <- row_outlyingness(fit, scored, if (read$fitted) fitted_weights(fit, count) else 0, engine)
  quantile <- function(log_p) stats::qchisq(log_p, found$df, lower.tail = FALSE, log.p = TRUE)
  ratio <- pmax(quantile(found$log_p) / quantile(log(outlier_level)), outlier_level)
  ratio <- stats::setNames(ratio[match(seq_len(read$n_given), read$rows)], read$obs_names)
  worst <- variable_labels(fit)[worst_variables(fit, scored, engine)]
  text <- paste(
    short_labels(names(ratio) %||% seq_along(ratio)),
    short_labels(worst[match(seq_along(ratio), read$rows)]), sep = ": "
  )
  chosen <- chosen_labels(
    label %||% min(sum(ratio > 1, na.rm = TRUE), named_extremes), names(ratio) %||% seq_along(ratio),
    ratio
  )
  scene <- observation_scene(
    ratio, if (fit$variables == "columns") stats::tsp(data), chosen, "Squared distance over its limit",
    "Unusual observations", group = as_group(group, ratio), log = TRUE,
    levels = stats::setNames(1, paste0(100 * outlier_level, "% limit"))
  )
  if (!is.character(label) && length(chosen$at) > 0) scene$labels$text <- text[chosen$at]
  scene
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
  scores <- fit_scores(fit)[, components, drop = FALSE]
  points_scene(scores, axes[components], group, label, fit$diagnostics$tsp)
}

# A fit whose rank was chosen as 1 has a second axis, for these pictures alone.
picture_scene <- function(fit, type, components, group, label, ...) {
  axes <- component_labels(fit)
  second <- fit$diagnostics$second_axis
  if (!is.null(second) && 2 %in% (components %||% 2)) {
    inform(
      "second_axis", "Rank 1 was chosen, so the second axis is within the noise. It is the direction ",
      "of most variance beside PC1, and is not part of the fit."
    )
    axes[[2]] <- paste0("Within the noise (", format_percent(second$sdev^2 / fit$total_var), ")")
    fit <- revise(
      fit, rank = 2L, x = cbind(fit$x, second$x),
      loadings = cbind(fit$loadings, second$rotation * second$sdev)
    )
  }
  if (type == "biplot") {
    return(biplot_scene(fit, components %||% 1:2, group, label, ..., axes = axes))
  }
  scores_scene(fit, check_components(components, fit, 2), group, label, axes)
}

warn_if_group_unused <- function(group, type) {
  if (!is.null(group) && !type %in% c("scores", "biplot", "obs_noise", "outliers")) {
    warn("ignored", "`group` colours observations. The \"", type, "\" plot has none, so it is ignored.")
  }
}

# `group` in the order of the `observations`: a factor, or numbers if it has many values.
as_group <- function(group, observations) {
  count <- length(observations)
  if (!is.null(group) && (!is.atomic(group) || length(group) != count)) {
    abort("argument", "`group` must be a vector of ", count, " entries, one for each observation.")
  }
  group <- in_order_of(group, names(observations), "group")
  continuous <- is.numeric(group) && length(unique(group)) > 12
  if (is.null(group) || continuous) group else addNA(factor(group), ifany = TRUE)
}

points_scene <- function(scores, axes, group, label, tsp = NULL) {
  y <- scores[, ncol(scores)]
  group <- as_group(group, y)
  chosen <- chosen_labels(label %||% FALSE, row_labels(scores), rowSums(scale(scores)^2))
  if (ncol(scores) == 1) {
    return(observation_scene(y, tsp, chosen, axes[[1]], "Scores", group = group))
  }
  x <- unname(scores[, 1])
  new_scene(
    x, y, axes[[1]], axes[[2]], "Scores", group = group, whole_x = FALSE,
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
    engine <- local_engine()
    pairs <- catch_memory(residual_pairs(noise_check(fit, read, engine)))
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
fit_scenes <- function(fit, type, components, group = NULL, label = NULL, data = NULL) {
  names <- variable_labels(fit)
  warn_if_group_unused(group, type)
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
    obs_noise = obs_noise_scene(fit, group, label),
    outliers = catch_memory(outliers_scene(fit, data, group, label)),
    residuals = residuals_scene(fit, data),
    scores = ,
    biplot = picture_scene(fit, type, components, group, label),
    convergence = convergence_scene(
      fit$history$change, factor(fit$history$block, labels = paste("Rank", fit$blocks$rank)),
      "Iteration", "Relative change"
    )
  ))
}

plot_types <- c(
  "scree", "noise", "loadings", "scores", "convergence", "obs_noise", "biplot", "lines", "barplot",
  "residuals", "outliers"
)

# Two types start with each of these letters. "l" is as for prcomp(), and "o" as in earlier releases.
check_plot_type <- function(type) {
  if (identical(type, "o")) type <- "obs_noise"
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
