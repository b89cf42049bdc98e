#' Methods for a tensor fit
#'
#' `fitted()` gives the denoised array. `plot()` shows the leading loadings of each
#' mode, or the convergence of HOOI.
#'
#' @param x,object A fit from [dhpca_tensor()], or for `print()` its summary.
#' @param type String: `"loadings"` or `"convergence"`.
#' @param modes Vector of whole numbers: the modes to plot, at most six.
#' @param ... For `plot()`, graphical arguments. Otherwise ignored.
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
