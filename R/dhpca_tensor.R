#' Tensor PCA under unequal noise
#'
#' A Tucker decomposition by Algorithm 3 of Zhou and Chen. Each mode starts from
#' `method` on its unfolding, and higher-order orthogonal iteration (HOOI) refines
#' the start. HOOI only finds a nearby optimum, so under unequal noise the start
#' decides the result.
#'
#' With `dhpca_control(safeguards = FALSE)`, HOOI updates every mode from the
#' previous sweep, as printed in the paper. Otherwise it uses the newest factors,
#' which never lowers the fit. With the safeguards, a mode too short to identify
#' its noise starts from the SVD.
#'
#' @param x A numeric array of three or more dimensions, a `table`, or an rTensor
#'   `Tensor`. Missing cells are filled from the fit, in turns with it.
#' @param ranks Vector of whole numbers, one for each mode (by name, if the modes have names). A
#'   rank may not exceed the product of the others, unless it is the mode's size: that mode is then
#'   not reduced (Tucker-2). `NULL` chooses them, up to 50 each: every slice is divided by its
#'   noise's standard deviation, and a mode's rank is the number of singular values of its
#'   unfolding that noise would not reach. [dhpca_compare()] checks the choice.
#' @param method String: a method of [dhpca()], for the start. `"separable"` also
#'   gives each slice a noise factor, and fits the array divided by their roots.
#' @param hooi_iterations Whole number of sweeps, or `NULL` to run to convergence.
#' @param control A list from [dhpca_control()].
#' @param ... Must be empty.
#' @param rule String: how to choose the ranks; see [select_rank()].
#' @param center `FALSE`, or the number or name of the mode to centre across, usually that of the
#'   samples: the mean sample is subtracted from each. With missing cells the mean is estimated with
#'   the fit, and `"separable"` weights each sample by its precision.
#' @param scale `FALSE`, or the number or name of another mode, whose slices are each divided by
#'   their root mean square after any centring. This centring and this scaling keep a Tucker model
#'   (Bro and Smilde 2003). Fitted values, residuals and noise are in the data's units.
#' @return A list of class `"dhpca_tensor"`:
#' \describe{
#'   \item{`factors`, `initial`}{Lists of orthonormal bases, one for each mode,
#'     after and before HOOI. A mode left whole has the identity. Beyond 500 levels that is
#'     not stored, but it can be indexed, and `as.matrix()` forms it.}
#'   \item{`core`}{The coordinates on `factors` of the centred and scaled signal.}
#'   \item{`center`, `scale`, `modes`}{The array of means and the vector of divisors, or
#'     `FALSE`; and the numbers of their two modes, or `NA`.}
#'   \item{`slice_noise`}{A list with a vector for each mode: each slice's mean squared residual.}
#'   \item{`explained`, `n_missing`}{The fit's share of the seen cells' sum of
#'     squares, after centring and scaling, and the number of missing cells.}
#'   \item{`noise`}{For `"separable"`, a list with a vector for each mode, whose outer
#'     product is each cell's noise variance. All but the first have mean 1.}
#'   \item{`converged`, `iterations`}{Of HOOI.}
#'   \item{`history`}{Data frame: for each `sweep` from 0, the largest `change` of a
#'     subspace and the share of the sum of squares `explained`.}
#'   \item{`starts`}{Data frame: for each `mode`, its `size`, `rank`, starting
#'     `method`, `iterations` and whether that start `converged`.}
#'   \item{`selection`}{A [select_rank()] result for each mode, if `ranks` was `NULL`.}
#'   \item{`ranks`, `dim`, `dimnames`, `method`, `call`, `format_version`}{What was
#'     fitted, and how.}
#' }
#' @seealso [fitted.dhpca_tensor()] for the methods, and [tensor_unfold()].
#' @examples
#' set.seed(1)
#' sim <- simulate_tensor(c(50, 50, 50), c(120, 19, 19), omega = 2)
#' fit <- dhpca_tensor(sim$x, c(3, 3, 3))
#' fit
#' subspace_error(fit, sim$u)
#' @export
dhpca_tensor <- function(x, ranks = NULL, method = "deflated", hooi_iterations = NULL,
                         control = dhpca_control(), ..., rule = c("distinct", "detectable"),
                         center = FALSE, scale = FALSE) {
  check_required()
  if ("correlated" %in% ...names()) refuse_correlated("A tensor fit")
  check_dots_empty(..., .known = dhpca_tensor)
  method <- check_method(method)
  x <- check_tensor(catch_memory(tensor_cells(x)))
  options <- tensor_options(x, hooi_iterations, control, rule, center, scale)
  if (!is.null(ranks)) ranks <- check_ranks(ranks, dim(x), names(dimnames(x)))
  engine <- local_engine(options$control)
  call <- tidy_call(match.call(), "dhpca_tensor")
  fit <- catch_memory({
    chosen <- if (is.null(ranks)) choose_tensor_ranks(x, options, engine)
    tucker <- fit_tensor(x, ranks %||% chosen$ranks, method, options, engine)
    new_dhpca_tensor(x, tucker, method, chosen$selection, call)
  })
  if (is.null(ranks)) inform("rank", describe_tensor_ranks(fit))
  warn_of(tensor_findings(fit, options))
  fit
}

tensor_options <- function(x, hooi_iterations, control, rule, center, scale) {
  mode_or_none <- function(mode, arg) {
    if (isFALSE(mode)) NA_integer_ else check_mode(mode, arg, mode_labels(dim(x), dimnames(x)))
  }
  modes <- c(center = mode_or_none(center, "center"), scale = mode_or_none(scale, "scale"))
  if (isTRUE(modes[["center"]] == modes[["scale"]])) {
    abort(
      "argument", "`center` and `scale` are both mode ", modes[["center"]], ". Scaling its slices ",
      "would undo the centring: centre across the samples, and scale a mode of variables."
    )
  }
  if (isTRUE(dim(x)[modes[["center"]]] == 1)) {
    abort("argument", "`center` is mode ", modes[["center"]], ", which has only one slice.")
  }
  list(
    control = check_control(control), rule = check_choice(rule, "rule", rank_rules), modes = modes,
    sweeps = if (!is.null(hooi_iterations)) check_count(hooi_iterations, "hooi_iterations", 0)
  )
}
