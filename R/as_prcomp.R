#' A fit in the form of prcomp()
#'
#' For packages that draw `"prcomp"` objects, such as factoextra and ggfortify. They
#' take each component's share to be `sdev^2 / sum(sdev^2)`. So that this is its share
#' of the total variance, the rest of the variance is spread evenly over further
#' components, whose loadings and scores are zero.
#'
#' @param fit A `"dhpca"` fit.
#' @return A list that inherits `"prcomp"`, and holds the `fit`. Only its first `fit$rank`
#'   components mean anything. `predict()` gives the fit's own kind of scores.
#' @examples
#' summary(as_prcomp(dhpca(mtcars, 2, scale = TRUE)))$importance[, 1:3]
#' @export
as_prcomp <- function(fit) {
  check_required()
  fit <- check_fit(fit)
  rest <- max(fit$total_var - sum(fit$sdev^2), 0)
  # Enough that none outranks a real component, but not a square matrix of zeros.
  needed <- min(ceiling(rest / min(fit$sdev)^2), 500, na.rm = TRUE)
  extra <- max(min(nrow(fit$rotation) - fit$rank, 20), needed)
  pad <- function(x) pad_components(x, fit$rank + extra)
  structure(class = c("dhpca_prcomp", "prcomp"), list(
    sdev = c(fit$sdev, rep(sqrt(rest / extra), extra)), rotation = pad(fit$rotation),
    center = fit$center, scale = fit$scale, x = if (!is.null(fit$x)) pad(fit$x),
    fit = fit
  ))
}

pad_components <- function(x, count) {
  padded <- cbind(x, matrix(0, nrow(x), count - ncol(x)))
  structure(padded, dimnames = list(rownames(x), paste0("PC", seq_len(count))))
}
