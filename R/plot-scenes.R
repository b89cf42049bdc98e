# The scenes of a fit's variables and components, of a rank and of a comparison.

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

scree_scene <- function(fit, components, geom = "lines") {
  variance <- fit$sdev[components]^2
  noise <- c(`mean noise variance` = mean(fit$noise_var))
  logarithmic <- all(variance > 0) && max(variance) > 100 * min(variance)
  new_scene(
    components, variance, "Component", "Signal variance", "Scree plot", geom, log = logarithmic,
    levels = noise[noise > 1e-6 * min(variance)]
  )
}

convergence_scene <- function(change, group, xlab, ylab) {
  new_scene(
    seq_along(change), pmax(change, .Machine$double.eps), xlab, ylab, "Convergence", "lines",
    group = if (nlevels(group) > 1) group, log = TRUE
  )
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
  if (!is.null(data) && !type %in% c("residuals", "outliers")) {
    warn("ignored", "Ignored `data`: the \"", type, "\" plot shows the fit. See `predict()`.")
  }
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

# Two types start with each of these letters. "l" is as for prcomp(), and "o" as in earlier
# releases.
check_plot_type <- function(type) {
  if (identical(type, "o")) type <- "obs_noise"
  if (identical(type, "l")) "lines" else check_choice(type, "type", plot_types)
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
