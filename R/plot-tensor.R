# The scenes of a tensor fit.

tensor_plot_types <- c("loadings", "convergence", "scores", "noise")

tensor_scenes <- function(fit, type, modes, group = NULL, label = NULL) {
  type <- check_choice(type, "type", tensor_plot_types)
  warn_if_group_unused(group, type)
  if (type == "convergence") {
    if (fit$iterations == 0) abort("argument", "The fit made no HOOI sweep to plot.")
    return(list(convergence_scene(fit$history$change[-1], NULL, "HOOI sweep", "Subspace change")))
  }
  most <- if (type == "scores") 1 else 6
  labels <- mode_labels(fit$dim, fit$dimnames)
  modes <- modes %||% utils::head(if (type == "scores") sample_mode(fit) else seq_along(labels), 6)
  if (!length(modes) %in% seq_len(most)) {
    abort("argument", "This plot takes at most ", count_of(most, "mode"), " in `modes`.")
  }
  modes <- vapply(modes, check_mode, 1L, "modes", labels, USE.NAMES = FALSE)
  Map(modes, make.unique(labels, " ")[modes], f = function(mode, name) {
    switch(type,
      loadings = mode_loadings_scene(fit, mode, name, min(max(fit$ranks[modes]), 5)),
      noise = mode_noise_scene(fit, mode, name),
      scores = mode_scores_scene(fit, mode, name, group, label)
    )
  })
}

mode_loadings_scene <- function(fit, mode, name, count) {
  # A mode that was left whole has its own axes for a factor, and only its scores say anything.
  whole <- is_above_product(fit$ranks)[[mode]]
  factor <- if (whole) slice_scores(fit, mode) else fit$factors[[mode]]
  factor <- factor[, seq_len(min(ncol(factor), count)), drop = FALSE]
  slice_scene(
    factor, name, if (whole) "Score" else "Loading", "Components by mode",
    factor(colnames(factor)[col(factor)], paste0("PC", seq_len(count)))
  )
}

mode_noise_scene <- function(fit, mode, name) {
  if (is.null(fit$slice_noise)) {
    abort("argument", "An earlier release made this fit, and kept no noise by slice. Fit it again.")
  }
  slice_scene(cbind(fit$slice_noise[[mode]]), name, "Noise variance", "Noise by slice")
}

mode_scores_scene <- function(fit, mode, name, group, label) {
  scores <- slice_scores(fit, mode)
  shown <- seq_len(min(ncol(scores), 2))
  axes <- paste0(
    colnames(scores), " (", format_percent(fit$explained * proportions(colSums(scores^2))), ")"
  )
  label <- label %||% if (nrow(scores) <= most_named) TRUE else 2 * named_extremes
  revise(points_scene(scores[, shown, drop = FALSE], axes[shown], group, label), main = name)
}

# A row of `values` for each slice. Few slices are named on the axis, and otherwise the extremes.
slice_scene <- function(values, name, ylab, main, group = NULL) {
  names <- rownames(values)
  named <- nrow(values) <= most_named && !is.null(names)
  x <- slice_positions(values, named)[row(values)]
  largest <- order(-abs(values))
  largest <- utils::head(largest[!duplicated(row(values)[largest])], 2 * named_extremes)
  ordered <- is_ordered_mode(names)
  new_scene(
    x, values, name, ylab, main, if (ordered) "lines" else "points", group,
    x_names = if (named) short_labels(names, 32),
    labels = if (!named && !is.null(names) && !is_whole(numbers_in_names(names), 0)) {
      scene_labels(x, values, names[row(values)], if (ordered) largest[[1]] else largest)
    }
  )
}

# Slices that are too many to name stand at their names if those are whole numbers, as years are.
slice_positions <- function(factor, named) {
  numbers <- numbers_in_names(rownames(factor) %||% "")
  if (!named && is_whole(numbers, 0) && !is.unsorted(numbers)) numbers else seq_len(nrow(factor))
}

# Slices are in an order if they are only numbered, or named by numbers, dates, days or months.
is_ordered_mode <- function(names) {
  if (is.null(names)) {
    return(TRUE)
  }
  names <- readable(names)
  days <- c("Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun")
  numbers <- numbers_in_names(gsub("^[^0-9-]*|(?<=[0-9])[-:/ ]|[^0-9]*$", "", names, perl = TRUE))
  all(substr(names, 1, 3) %in% c(month.abb, days)) ||
    (!anyNA(numbers) && !(is.unsorted(numbers) && is.unsorted(-numbers)))
}

numbers_in_names <- function(names) suppressWarnings(as.numeric(readable(names)))
