#' Methods for a tensor fit
#'
#' `fitted()` gives the denoised array. `plot()` shows the leading loadings of each
#' mode, or the convergence of HOOI.
#'
#' @param x,object A fit from [dhpca_tensor()], or for `print()` its summary.
#' @param type String: `"loadings"` or `"convergence"`.
#' @param modes Vector of whole numbers: the modes to plot, at most six.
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
  object <- migrate(object)
  warn_of_dots(..., .known = fitted.dhpca_tensor)
  check_memory(8 * prod(object$dim), "The fitted array", "Work with `core` and `factors`.")
  signal <- catch_memory(expand_core(object$core, object$factors))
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
  say("It explains ", format_percent(fit$explained), " of the sum of squares.")
  invisible(x)
}

#' @rdname fitted.dhpca_tensor
#' @export
summary.dhpca_tensor <- function(object, ...) {
  object <- migrate(object)
  warn_of_dots(..., .known = summary.dhpca_tensor)
  squares <- (object$core / max(abs(object$core), .Machine$double.xmin))^2
  shares <- lapply(seq_along(object$ranks), function(mode) {
    object$explained * apply(squares, mode, sum) / max(sum(squares), 1)
  })
  structure(class = "summary.dhpca_tensor", list(
    explained = object$explained, shares = stats::setNames(shares, mode_labels(object)),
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

#' Scores of a tensor's slices
#'
#' A row for each slice along `mode`: its coordinates on the principal axes of the
#' fitted slices. Distances between rows are those between the slices' signals, so
#' they go straight into [kmeans()] or [dist()].
#'
#' @param object,x A fit from [dhpca_tensor()].
#' @param newdata `NULL` for the fitted slices, or an array that differs from the
#'   fitted one only along `mode`; one slice may lack that dimension. The other modes
#'   are matched by name if both sides have names. A slice is fitted to the cells it
#'   has by least squares, weighted by the noise if the fit is separable.
#' @param mode Whole number, or the name of a mode.
#' @param matrix String: `"factors"` or `"scores"`.
#' @param ... Must be empty; `tidy()` only warns.
#' @return `predict()` gives a numeric matrix. `tidy()` gives a data frame of `mode`,
#'   `level`, `PC` and `value`, without the zeros of an identity that is not stored.
#' @examples
#' fit <- dhpca_tensor(iris3, c(50, 2, 2))
#' kmeans(predict(fit, mode = 1), 2)$size
#' predict(fit, iris3[, , "Setosa"], mode = 3)
#' @export
predict.dhpca_tensor <- function(object, newdata = NULL, mode = 1, ...) {
  object <- migrate(object)
  check_dots_empty(..., .known = predict.dhpca_tensor)
  labels <- mode_labels(object)
  if (is.character(mode)) mode <- match(check_choice(mode, "mode", labels), labels)
  mode <- check_count(mode, "mode", 1, length(object$dim))
  axes <- slice_axes(object, mode)
  scores <- if (is.null(newdata)) {
    times_factor(object$factors[[mode]], axes$coordinates)
  } else {
    catch_memory({
      score_slices(object, matching_array(object, newdata, mode, "newdata"), mode, axes$directions)
    })
  }
  colnames(scores) <- paste0("PC", seq_len(ncol(scores)))
  scores
}

times_factor <- function(factor, x) {
  if (is_identity(factor)) `rownames<-`(x, rownames(factor)) else factor %*% x
}

# The core's unfolding is `coordinates` times the transposed orthonormal `directions`.
slice_axes <- function(fit, mode) {
  core <- matrix(aperm(fit$core, c(mode, seq_along(fit$dim)[-mode])), fit$ranks[[mode]])
  axes <- svd(core)
  leading <- times_factor(fit$factors[[mode]], axes$u)
  signs <- sign(colSums(fix_signs(leading) * leading))
  list(
    coordinates = scale_columns(axes$u, signs * axes$d), directions = scale_columns(axes$v, signs)
  )
}

score_slices <- function(fit, x, mode, directions) {
  if (dim(x)[[mode]] == 0) {
    return(directions[0, , drop = FALSE])
  }
  basis <- matrix(apply(directions, 2, expand_core, fit$factors[-mode]), ncol = ncol(directions))
  noise <- if (is.null(fit$noise)) 1 else as.vector(Reduce(outer, fit$noise[-mode]))
  weight <- rep_len(mean(noise) / noise, nrow(basis))
  engine <- quiet_engine()
  slices <- matrix(aperm(x, c(mode, seq_along(fit$dim)[-mode])), dim(x)[[mode]])
  input <- as_input(slices, arg = "newdata")
  holes <- holes_of(input, engine)
  evidence <- view_multiply(fill_holes(input$view, holes), basis * weight, engine)
  scores <- regress_observations(evidence, basis * sqrt(weight), holes, engine)$solutions
  scores[which(holes$per_obs > nrow(basis) - ncol(basis)), ] <- NA
  structure(scores, dimnames = list(dimnames(x)[[mode]], NULL))
}

# The array with every mode but `mode` in the fit's order.
matching_array <- function(fit, x, mode, arg) {
  x <- tensor_cells(x)
  modes <- seq_along(fit$dim)
  if (is.array(x) && !is.null(names(dimnames(x)))) {
    present <- names(fit$dimnames)[length(dim(x)) == length(modes) | modes != mode]
    x <- aperm(x, name_order(names(dimnames(x)), present, arg))
  }
  if (is.array(x) && length(dim(x)) == length(modes) - 1 && mode > 0) {
    names <- dimnames(x) %||% vector("list", length(dim(x)))
    x <- array(x, append(dim(x), 1, mode - 1), append(names, list(NULL), mode - 1))
  }
  if (length(dim(x)) != length(modes) || !holds_numbers(x)) {
    abort("type", "`", arg, "` must be a numeric array of ", length(modes), " dimensions.")
  }
  positions <- lapply(modes, function(k) {
    if (k == mode) {
      return(seq_len(dim(x)[[k]]))
    }
    subject <- paste0("Mode ", k, " of `", arg, "`")
    match_names(fit$dimnames[[k]], fit$dim[[k]], dimnames(x)[[k]], dim(x)[[k]], subject)
  })
  do.call(`[`, c(list(unclass(x)), positions, drop = FALSE))
}

#' @rdname predict.dhpca_tensor
#' @exportS3Method generics::tidy
tidy.dhpca_tensor <- function(x, matrix = c("factors", "scores"), # nolint: object_name_linter.
                              ...) {
  x <- migrate(x)
  warn_of_dots(..., .known = tidy.dhpca_tensor)
  scores <- check_choice(matrix, "matrix", c("factors", "scores")) == "scores"
  as_tidy(do.call(rbind, lapply(seq_along(x$factors), function(mode) {
    values <- if (scores) predict.dhpca_tensor(x, mode = mode) else x$factors[[mode]]
    long <- if (is_identity(values)) {
      data.frame(level = row_labels(values), PC = seq_len(nrow(values)), value = 1)
    } else {
      long_format(values, "level")
    }
    data.frame(mode = mode_labels(x)[[mode]], level = as.character(long$level), long[-1])
  })))
}
