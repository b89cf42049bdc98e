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
#' @section Ranks:
#' No rank may exceed the product of the others, as the core has only that many fibres along its
#' mode. So `c(5, 2, 2)` is refused. The exception is a rank equal to the mode's size, which leaves
#' that mode as it is (a Tucker-2 model).
#'
#' With `ranks = NULL`, the noise variance of every slice is estimated, and the slice is divided by
#' its root. Each mode is then unfolded into a matrix. Its rank is the number of that matrix's
#' singular values that are larger than noise alone would give, up to 50. [dhpca_compare()] checks
#' the choice on held-out cells. Precise data, such as spectra, can have many real but tiny
#' components. For a small model, read each component's share in `summary()`, and give `ranks`.
#'
#' @param x A numeric array of three or more dimensions, a `table`, or an rTensor
#'   `Tensor`. Missing cells are imputed, by alternating between the fit and its fill.
#' @param ranks `NULL` to choose them, or a vector of whole numbers: how many components each mode
#'   has. It is matched by name if the modes have names. See Ranks.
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
#'     after and before HOOI. A mode left whole has the identity. Beyond 512 levels that is
#'     not stored, but it can be indexed, and `as.matrix()` forms it.}
#'   \item{`core`}{The coordinates on `factors` of the centred and scaled signal.}
#'   \item{`center`, `scale`, `modes`}{The array of means and the vector of divisors, or
#'     `FALSE`; and the numbers of their two modes, or `NA`.}
#'   \item{`slice_noise`}{A list with a vector for each mode: each slice's mean squared residual.}
#'   \item{`explained`, `n_missing`}{The fit's share of the observed cells' sum of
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
