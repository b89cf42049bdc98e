# The scenes that have a point for each observation: scores, biplots, noise factors and outliers.

# A value for each observation: against time if they are a time series, and otherwise in their
# order. `...` goes to new_scene(). The `chosen` are from chosen_labels().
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

obs_noise_scene <- function(fit, group, label) {
  noise <- check_obs_noise(fit)
  chosen <- chosen_labels(label %||% 5, names(noise) %||% seq_along(noise), noise)
  observation_scene(
    noise, fit$diagnostics$tsp, chosen, "Noise factor", "Noise by observation",
    group = as_group(group, noise), log = TRUE, levels = c(mean = 1)
  )
}

# Rows differ in their degrees of freedom, so each p-value is turned back into a chi-squared
# distance, and shown over its own limit.
outliers_scene <- function(fit, data, group, label) {
  if (is.null(data)) {
    abort("argument", "This plot needs the data: `plot(fit, \"outliers\", data = x)`.")
  }
  engine <- local_engine()
  aligned <- tryCatch(fitted_rows(fit, data), dhpca_error = function(error) NULL)
  scored <- aligned$scored %||% score_new_data(fit, data)
  count <- nrow(scored$scores)
  check_size(count, nrow(fit$rotation))
  weight <- if (is.null(aligned$scored)) 0 else weights_in_fit(fit, aligned$rows, count)
  found <- row_outlyingness(fit, scored, weight, engine)
  quantile <- function(log_p) stats::qchisq(log_p, found$df, lower.tail = FALSE, log.p = TRUE)
  ratio <- pmax(quantile(found$log_p) / quantile(log(false_alarm_rate)), false_alarm_rate)
  names(ratio) <- rownames(scored$scores)
  names <- row_labels(scored$scores)
  worst <- worst_variables(fit, scored, found$df, engine)
  text <- paste(short_labels(names), short_labels(worst), sep = ": ")
  n_named <- min(sum(ratio > 1, na.rm = TRUE), named_extremes)
  chosen <- chosen_labels(label %||% n_named, names, ratio)
  scene <- observation_scene(
    ratio, if (fit$variables == "columns") stats::tsp(data), chosen,
    "Squared distance over its limit", "Unusual observations", group = as_group(group, ratio),
    log = TRUE, levels = stats::setNames(1, paste0(100 * false_alarm_rate, "% limit"))
  )
  if (!is.character(label) && length(chosen$at) > 0) scene$labels$text <- text[chosen$at]
  scene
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
      "second_axis", "Rank 1 was chosen, so the second axis is within the noise",
      if (fit$selection$at_limit) " of this fit, though it may hold signal",
      ". It is the direction of most variance beside PC1."
    )
    name <- if (fit$selection$at_limit) "Not fitted" else "Within the noise"
    axes[[2]] <- paste0(name, " (", format_percent(second$sdev^2 / fit$total_var), ")")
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
    warn("ignored", "Ignored `group`: the \"", type, "\" plot shows no observations.")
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
    scene <- observation_scene(y, tsp, chosen, axes[[1]], "Scores", group = group)
    return(if (scene$whole_x || !is.null(group)) scene else revise(scene, geom = "lines"))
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
    abort("argument", "A biplot needs two components. Refit with `rank = 2`, or plot the scores.")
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

check_components <- function(components, fit, default_count) {
  components <- components %||% seq_len(min(default_count, fit$rank))
  if (!is_whole(components, 1, fit$rank)) {
    abort("argument", "The components to plot must be whole numbers from 1 to ", fit$rank, ".")
  }
  components
}
