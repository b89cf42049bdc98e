#' A fit in the form of prcomp()
#'
#' For packages that draw `"prcomp"` objects, such as factoextra and ggfortify. They
#' take each component's share to be `sdev^2 / sum(sdev^2)`. So that this is its share
#' of the total variance, the rest of the variance is spread evenly over further
#' components. The first of those holds what is left of each row's length, so that
#' factoextra's `cos2` is the share of that row which a component represents. The others
#' are zero.
#'
#' One figure cannot be made right. factoextra divides a row's squared score by `sdev^2`
#' for its contribution, but the scores hold noise and `sdev` does not. So the rows'
#' contributions to a component are in the right proportions, but do not sum to 100%.
#'
#' @param fit A `"dhpca"` fit.
#' @param data Data as for `newdata` in [predict.dhpca()], which gives the rows and their
#'   lengths. With `NULL` the rows are the fitted ones, and their data is looked for under
#'   the name in the fit's call, as [update()] does. If it is gone or has changed, a message
#'   says so, and every row is given the mean length for what is left of it.
#' @return A list that inherits `"prcomp"`, and holds the `fit`. Only its first `fit$rank`
#'   components mean anything. `predict()` gives the fit's own kind of scores.
#' @examples
#' summary(as_prcomp(dhpca(mtcars, 2, scale = TRUE)))$importance[, 1:3]
#' @export
as_prcomp <- function(fit, data = NULL) {
  check_required()
  fit <- check_fit(fit)
  rest <- max(fit$total_var - sum(fit$sdev^2), 0)
  # Enough that none outranks a real component, but not a square matrix of zeros.
  needed <- min(ceiling(rest / min(fit$sdev)^2), 500, na.rm = TRUE)
  extra <- max(min(nrow(fit$rotation) - fit$rank, 20), needed)
  count <- fit$rank + extra
  axes <- fit$rotation
  if (fit$rank < nrow(axes)) axes <- cbind(axes, extend_basis(axes, fit$rank + 1)[, fit$rank + 1])
  scored <- if (!is.null(data)) score_new_data(fit, data)
  scored <- scored %||% fitted_data_scores(fit, parent.frame())
  structure(class = c("dhpca_prcomp", "prcomp"), list(
    sdev = c(fit$sdev, rep(sqrt(rest / extra), extra)), rotation = pad_components(axes, count),
    center = fit$center, scale = fit$scale,
    x = if (!is.null(scored)) padded_scores(fit, scored, count), fit = fit
  ))
}

# The fitted rows scored again, if the call's data is still there and gives the fit's scores.
fitted_data_scores <- function(fit, envir) {
  if (is.null(fit$x)) {
    return(NULL)
  }
  scored <- tryCatch(error = function(error) NULL, suppressWarnings(suppressMessages({
    data <- eval(fit$call[["data"]] %||% fit$call[["x"]], envir)
    score_new_data(fit, if (is.null(fit$terms)) data else as.data.frame(data)[rownames(fit$x), ])
  })))
  if (isTRUE(all.equal(scored$scores, fit$x))) {
    return(scored)
  }
  inform(
    "no_data", "The fitted data was not found, so each row's `cos2` is approximate. Give `data`."
  )
  list(scores = fit$x)
}

# The scores, then what is left of each row's length, then zeros.
padded_scores <- function(fit, scored, count) {
  scores <- scored$scores
  if (fit$rank == nrow(fit$rotation) || nrow(scores) == 0) {
    return(pad_components(scores, count))
  }
  kept <- rowSums(scores^2)
  left <- if (is.null(scored$input)) {
    fit$total_var * (1 - 1 / fit$n_obs) - mean(kept, na.rm = TRUE)
  } else {
    residual_distances(fit, revise(scored, scores = 0 * scores))^2 - kept
  }
  pad_components(cbind(scores, sqrt(pmax(left, 0))), count)
}

pad_components <- function(x, count) {
  padded <- cbind(x, matrix(0, nrow(x), count - ncol(x)))
  structure(padded, dimnames = list(rownames(x), paste0("PC", seq_len(count))))
}
