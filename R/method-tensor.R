#' Methods for a tensor fit
#'
#' `fitted()` gives the denoised array, in the data's units. `plot()` shows:
#' * `"loadings"`: the leading columns of each mode's factor.
#' * `"scores"`: the slices of one mode on their first two [scores][predict.dhpca_tensor].
#' * `"noise"`: each slice's mean squared residual, for each mode.
#' * `"convergence"`: the change at each sweep of HOOI.
#'
#' Up to 30 slices are all named; beyond that, only the extremes.
#'
#' @param x,object A fit from [dhpca_tensor()], or for `print()` its summary.
#' @param type String: the plot to draw.
#' @param modes Vector of the numbers or names of at most six modes to plot. Scores are of one: by
#'   default the centred mode, or else the first.
#' @param group,label For scores, as in [plot.dhpca()].
#' @param ... For `plot()`, graphical arguments. Otherwise ignored, with a warning.
#' @return `fitted()` returns an array with the data's dimnames. `summary()` returns
#'   a list of class `"summary.dhpca_tensor"`: `explained`, the fit's share of the
#'   sum of squares; `shares`, that share split over each mode's components;
#'   `moved`, the sine of the angle by which HOOI turned each mode; and `fit`. The
#'   others return `x` invisibly.
#' @examples
#' fit <- dhpca_tensor(HairEyeColor, c(2, 2, 1))
#' summary(fit)
#' round(fitted(fit))
#' plot(fit)
#' @export
fitted.dhpca_tensor <- function(object, ...) {
  object <- opened(object, ...)
  check_memory(8 * prod(object$dim), "The fitted array", "Work with `core` and `factors`.")
  signal <- catch_memory(unstandardise(expand_core(object$core, object$factors), object))
  dimnames(signal) <- object$dimnames
  signal
}

#' @rdname fitted.dhpca_tensor
#' @export
print.dhpca_tensor <- function(x, ...) {
  fit <- migrate(x)
  say(
    "Tucker fit of a ", paste(fit$dim, collapse = " x "), " array at ranks ",
    paste(fit$ranks, collapse = " x "), if (!is.null(fit$selection)) " (chosen from the data)",
    if (fit$n_missing > 0) paste0(", with ", count_of(fit$n_missing, "cell"), " missing")
  )
  say(
    if (is.null(fit$noise)) "Start: ", method_of(fit$method)$label, ". HOOI: ",
    count_of(fit$iterations, "sweep"), ", ",
    if (!fit$converged) "not ", "converged."
  )
  steps <- paste(c("Centred across", "Scaled within"), "mode", fit$modes)[!is.na(fit$modes)]
  say(
    paste0(steps, ". ", collapse = "", recycle0 = TRUE), "It explains ",
    format_percent(fit$explained), " of the sum of squares."
  )
  invisible(x)
}

#' @rdname fitted.dhpca_tensor
#' @export
summary.dhpca_tensor <- function(object, ...) {
  object <- opened(object, ...)
  squares <- (object$core / max(abs(object$core), .Machine$double.xmin))^2
  shares <- lapply(seq_along(object$ranks), function(mode) {
    object$explained * apply(squares, mode, sum) / max(sum(squares), 1)
  })
  names(shares) <- mode_labels(object$dim, object$dimnames)
  structure(class = "summary.dhpca_tensor", list(
    explained = object$explained, shares = shares,
    moved = subspace_error(object$initial, object$factors, "sin_theta"), fit = object
  ))
}

#' @rdname fitted.dhpca_tensor
#' @export
print.summary.dhpca_tensor <- function(x, ...) {
  print(x$fit)
  cat("\nStarts, and how far HOOI turned them (sine of the angle):\n")
  print(cbind(x$fit$starts, moved = round(unname(x$moved), 3)), row.names = FALSE)
  cat("\nShare of the sum of squares, by component:\n")
  for (k in seq_along(x$shares)) {
    say(names(x$shares)[[k]], ": ", toString(format_percent(x$shares[[k]])))
  }
  invisible(x)
}

#' Scores, signal and fills of a tensor's slices
#'
#' A slice's scores are its coordinates on the principal axes of the fitted slices of its mode,
#' after any centring and scaling. Distances between scores are those between the slices' signals,
#' so they go straight into [kmeans()] or [dist()].
#'
#' A new slice is fitted to its observed cells by least squares, weighted by the noise if the fit is
#' separable. With fewer observed cells than scores, its results are `NA`.
#'
#' @param object,x A fit from [dhpca_tensor()].
#' @param newdata `NULL` for the fitted slices, or an array that differs from the
#'   fitted one only along `mode`; one slice may lack that dimension. The other modes
#'   are matched by name if both sides have names.
#' @param mode Whole number, or the name of a mode. For a centred fit the default is the centred
#'   mode, and only that one can have new slices.
#' @param matrix String: `"factors"` or `"scores"`.
#' @param ... Must be empty; `tidy()` only warns.
#' @param type String: `"scores"`; `"signal"`, the denoised slices in the data's units; or
#'   `"completed"`, which is `newdata` with the signal in its missing cells.
#' @return `predict()` gives a matrix of scores with a row for each slice, or an array shaped like
#'   `newdata`. `tidy()` gives a data frame of `mode`, `level`, `PC` and `value`, without the zeros
#'   of an identity that is not stored.
#' @examples
#' flowers <- iris3[1:40, , ]
#' fit <- dhpca_tensor(flowers, c(3, 2, 2), center = 1, scale = 2)
#' head(predict(fit))
#' new <- replace(iris3[41, , ], 3, NA)
#' predict(fit, new, type = "completed")
#' @export
predict.dhpca_tensor <- function(object, newdata = NULL, mode = 1, ...,
                                 type = c("scores", "signal", "completed")) {
  object <- migrate(object)
  check_dots_empty(..., .known = predict.dhpca_tensor)
  type <- check_choice(type, "type", c("scores", "signal", "completed"))
  labels <- mode_labels(object$dim, object$dimnames)
  mode <- if (missing(mode)) sample_mode(object) else check_mode(mode, "mode", labels)
  if (!is.null(newdata)) {
    return(catch_memory(predict_slices(object, tensor_cells(newdata), mode, type, "newdata")))
  }
  switch(type,
    scores = slice_scores(object, mode),
    signal = fitted.dhpca_tensor(object),
    completed = abort("argument", "A fit holds no data. Give the array to complete as `newdata`.")
  )
}

sample_mode <- function(fit) if (isFALSE(fit$center)) 1L else fit$modes[["center"]]

slice_scores <- function(fit, mode) {
  with_pc_names(times_factor(fit$factors[[mode]], slice_axes(fit, mode)$coordinates))
}

with_pc_names <- function(scores) `colnames<-`(scores, paste0("PC", seq_len(ncol(scores))))

predict_slices <- function(fit, x, mode, type, arg) {
  if (!isFALSE(fit$center) && mode != sample_mode(fit)) {
    abort(
      "argument", "The fit is centred across mode ", sample_mode(fit), ", and has no means for ",
      "new slices of mode ", mode, "."
    )
  }
  places <- matching_places(fit, x, mode, arg)
  cells <- array(x[as.vector(places)], dim(places))
  if (mode %in% fit$modes[["scale"]]) {
    fit$scale <- sqrt(colMeans(mode_last(cells, mode)^2, na.rm = TRUE)) + tiny
  }
  directions <- slice_axes(fit, mode)$directions
  basis <- matrix(apply(directions, 2, expand_core, fit$factors[-mode]), ncol = ncol(directions))
  scores <- score_slices(fit, standardise_slices(fit, cells), mode, basis, arg)
  if (type == "scores") {
    return(with_pc_names(`rownames<-`(scores, dimnames(places)[[mode]])))
  }
  order <- c(seq_along(fit$dim)[-mode], mode)
  signal <- aperm(array(tcrossprod(basis, scores), dim(cells)[order]), order(order))
  result <- array(if (type == "signal") NA_real_ else as.double(x), dim(x), dimnames(x))
  wanted <- which(is.na(result[as.vector(places)]))
  replace(result, places[wanted], unstandardise(signal, fit)[wanted])
}

standardise_slices <- function(fit, cells) {
  modes <- fit$modes
  if (!isFALSE(fit$center)) cells <- cells - along_fibres(fit$center, dim(cells), modes[["center"]])
  if (isFALSE(fit$scale)) cells else cells / along_slices(fit$scale, dim(cells), modes[["scale"]])
}

times_factor <- function(factor, x) {
  if (is_identity(factor)) `rownames<-`(x, rownames(factor)) else factor %*% x
}

# The core's unfolding is `coordinates` times the transposed orthonormal `directions`.
slice_axes <- function(fit, mode) {
  core <- t(mode_last(fit$core, mode))
  axes <- svd(core)
  leading <- times_factor(fit$factors[[mode]], axes$u)
  signs <- sign(colSums(fix_signs(leading) * leading))
  list(
    coordinates = scale_columns(axes$u, signs * axes$d), directions = scale_columns(axes$v, signs)
  )
}

score_slices <- function(fit, x, mode, basis, arg) {
  if (dim(x)[[mode]] == 0) {
    return(basis[0, , drop = FALSE])
  }
  noise <- fit$noise
  scaled <- setdiff(fit$modes[["scale"]], c(mode, NA))
  if (!is.null(noise)) noise[scaled] <- lapply(noise[scaled], `/`, fit$scale^2)
  noise <- if (is.null(noise)) 1 else as.vector(Reduce(outer, noise[-mode]))
  weight <- rep_len(mean(noise) / noise, nrow(basis))
  engine <- local_engine()
  input <- as_input(t(mode_last(x, mode)), arg = arg)
  holes <- holes_of(input, engine)
  evidence <- view_multiply(fill_holes(input$view, holes), basis * weight, engine)
  scores <- regress_observations(evidence, basis * sqrt(weight), holes, engine)$solutions
  scores[which(holes$per_obs > nrow(basis) - ncol(basis)), ] <- NA
  scores
}

# An array of positions in `x`, with every mode but `mode` in the fit's order.
matching_places <- function(fit, x, mode, arg) {
  modes <- seq_along(fit$dim)
  x <- if (is.array(x) && holds_numbers(x)) array(seq_along(x), dim(x), dimnames(x))
  if (!is.null(names(dimnames(x)))) {
    present <- names(fit$dimnames)[length(dim(x)) == length(modes) | modes != mode]
    x <- aperm(x, name_order(names(dimnames(x)), present, arg))
  }
  if (length(dim(x)) == length(modes) - 1 && mode > 0) {
    names <- dimnames(x) %||% vector("list", length(dim(x)))
    x <- array(x, append(dim(x), 1, mode - 1), append(names, list(NULL), mode - 1))
  }
  if (length(dim(x)) != length(modes)) {
    abort("type", "`", arg, "` must be a numeric array of ", length(modes), " dimensions.")
  }
  positions <- lapply(modes, function(k) {
    if (k == mode) {
      return(seq_len(dim(x)[[k]]))
    }
    subject <- paste0("Mode ", k, " of `", arg, "`")
    match_names(fit$dimnames[[k]], fit$dim[[k]], dimnames(x)[[k]], dim(x)[[k]], subject)
  })
  do.call(`[`, c(list(x), positions, drop = FALSE))
}

# The mode of the samples if `x` has other samples than the fit, and otherwise 0.
mode_of_new_slices <- function(fit, x) {
  modes <- names(fit$dimnames)
  if (length(dim(x)) != length(fit$dim)) {
    absent <- which(!modes %in% names(dimnames(x)))
    return(if (length(absent) == 1) absent else sample_mode(fit))
  }
  at <- if (setequal(modes, names(dimnames(x)))) match(modes, names(dimnames(x)))
  if (length(at) == 0 || anyDuplicated(at)) at <- seq_along(fit$dim)
  differs <- vapply(seq_along(at), function(mode) {
    names <- dimnames(x)[[at[[mode]]]]
    known <- fit$dimnames[[mode]]
    if (is.null(names) || is.null(known)) dim(x)[[at[[mode]]]] != fit$dim[[mode]] else
      !all(known %in% names)
  }, NA)
  if (differs[[sample_mode(fit)]]) sample_mode(fit) else 0L
}

#' @rdname predict.dhpca_tensor
#' @exportS3Method generics::tidy
tidy.dhpca_tensor <- function(x, matrix = c("factors", "scores"), # nolint: object_name_linter.
                              ...) {
  x <- opened(x, ...)
  scores <- check_choice(matrix, "matrix", c("factors", "scores")) == "scores"
  labels <- mode_labels(x$dim, x$dimnames)
  as_tidy(do.call(rbind, lapply(seq_along(x$factors), function(mode) {
    values <- if (scores) slice_scores(x, mode) else x$factors[[mode]]
    long <- if (is_identity(values)) {
      data.frame(level = row_labels(values), PC = seq_len(nrow(values)), value = 1)
    } else {
      long_format(values, "level")
    }
    data.frame(mode = labels[[mode]], level = as.character(long$level), long[-1])
  })))
}
