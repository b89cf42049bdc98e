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
  signal <- expand_core(object$core, object$factors)
  dimnames(signal) <- object$dimnames
  signal
}

explained_share <- function(fit) fit$history$explained[[nrow(fit$history)]]

mode_labels <- function(fit) {
  names <- names(fit$factors) %||% character(length(fit$factors))
  ifelse(nzchar(names), names, paste("Mode", seq_along(names)))
}

#' @rdname fitted.dhpca_tensor
#' @export
print.dhpca_tensor <- function(x, ...) {
  say(
    "Tucker fit of a ", paste(x$dim, collapse = " x "), " array at ranks ",
    paste(x$ranks, collapse = " x "), if (!is.null(x$selection)) " (chosen from the data)"
  )
  say(
    "Start: ", method_labels[[x$method]], ". HOOI: ", count_of(x$iterations, "sweep"), ", ",
    if (!x$converged) "not ", "converged."
  )
  say("It explains ", format_percent(explained_share(x)), " of the sum of squares.")
  invisible(x)
}

#' @rdname fitted.dhpca_tensor
#' @export
summary.dhpca_tensor <- function(object, ...) {
  squares <- (object$core / max(abs(object$core), .Machine$double.xmin))^2
  shares <- lapply(seq_along(object$ranks), function(mode) {
    explained_share(object) * apply(squares, mode, sum) / max(sum(squares), 1)
  })
  structure(class = "summary.dhpca_tensor", list(
    explained = explained_share(object), shares = stats::setNames(shares, mode_labels(object)),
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

#' @rdname fitted.dhpca_tensor
#' @export
plot.dhpca_tensor <- function(x, type = c("loadings", "convergence"),
                              modes = utils::head(seq_along(x$factors), 6), ...) {
  if (check_choice(type, "type", c("loadings", "convergence")) == "convergence") {
    if (x$iterations == 0) abort("argument", "The fit made no HOOI sweep to plot.")
    draw_convergence(
      x$history$change[-1], rep(1, x$iterations), NULL, list(...), "HOOI sweep", "Subspace change"
    )
    return(invisible(x))
  }
  if (length(modes) > 6 || !is_whole(modes, 1, length(x$factors))) {
    abort(
      "argument", "`modes` must be at most six whole numbers from 1 to ", length(x$factors), "."
    )
  }
  local_par(
    mfrow = if (length(modes) > 3) c(ceiling(length(modes) / 2), 2) else c(length(modes), 1),
    mar = c(2.6, 4.1, 2.1, 4.6)
  )
  for (mode in modes) plot_mode(x$factors[[mode]], mode_labels(x)[[mode]], list(...))
  invisible(x)
}

plot_mode <- function(factor, title, given) {
  shown <- seq_len(min(ncol(factor), 5))
  named <- nrow(factor) <= most_named && !is.null(rownames(factor))
  drawn <- draw(graphics::matplot, given, list(
    x = seq_len(nrow(factor)), y = factor[, shown, drop = FALSE], xaxt = "n", lty = 1,
    type = if (nrow(factor) <= most_named) "o" else "l", pch = palette_symbols(length(shown)),
    col = palette_colours(length(shown)), xlab = "", ylab = "Loading", main = title
  ))
  if (named) {
    graphics::axis(1, seq_len(nrow(factor)), short_labels(rownames(factor)))
  } else {
    whole_number_axis(nrow(factor))
  }
  graphics::abline(h = 0, col = "grey70")
  graphics::legend(
    graphics::grconvertX(1, "npc"), graphics::grconvertY(1, "npc"), colnames(factor)[shown],
    col = drawn$col, lty = drawn$lty, bty = "n", xpd = TRUE, cex = 0.8, seg.len = 1
  )
}
