#' Tensor PCA under unequal noise
#'
#' A Tucker decomposition by Algorithm 3 of Zhou and Chen. Each mode starts from
#' `method` on its unfolding, and higher-order orthogonal iteration (HOOI) refines
#' the start. HOOI only finds a nearby optimum, so under unequal noise the start
#' decides the result. The array is not centred.
#'
#' With `dhpca_control(safeguards = FALSE)`, HOOI updates every mode from the
#' previous sweep, as printed in the paper. Otherwise it uses the newest factors,
#' which never lowers the fit. With the safeguards, a mode too short to identify
#' its noise starts from the SVD.
#'
#' @param x A numeric array of three or more dimensions, a `table`, or an rTensor
#'   `Tensor`. Missing cells are filled from the fit, in turns with it.
#' @param ranks Vector of whole numbers, one for each mode (by name, if the modes have
#'   names), none above the product
#'   of the others unless it is the mode's full size, which leaves that mode whole
#'   (Tucker-2). `NULL` applies the rule of [select_rank()] to each mode. One
#'   where that never reaches the noise is kept whole, up to rank 20, and one whose residual
#'   is far above the others' gets a higher rank. [dhpca_compare()] checks the choice.
#' @param method String: a method of [dhpca()], for the start. `"separable"` also
#'   gives each slice a noise factor, and fits the array divided by their roots.
#' @param hooi_iterations Whole number of sweeps, or `NULL` to run to convergence.
#' @param control A list from [dhpca_control()].
#' @param ... Must be empty.
#' @param rule String: how to choose the ranks; see [select_rank()].
#' @return A list of class `"dhpca_tensor"`:
#' \describe{
#'   \item{`factors`, `initial`}{Lists of orthonormal bases, one for each mode,
#'     after and before HOOI. A mode left whole has the identity. Beyond 500 levels that is
#'     not stored, but it can be indexed, and `as.matrix()` forms it.}
#'   \item{`core`}{The signal's coordinates on `factors`.}
#'   \item{`explained`, `n_missing`}{The fit's share of the observed cells' sum of
#'     squares, and the number of the others.}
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
                         control = dhpca_control(), ..., rule = c("distinct", "detectable")) {
  check_required()
  if ("correlated" %in% ...names()) refuse_correlated("A tensor fit")
  check_dots_empty(..., .known = dhpca_tensor)
  method <- check_method(method)
  options <- tensor_options(hooi_iterations, control, rule)
  x <- check_tensor(catch_memory(tensor_cells(x)))
  if (!is.null(ranks)) ranks <- check_ranks(ranks, dim(x), names(dimnames(x)))
  engine <- new_engine(options$control)
  on.exit(engine$finish())
  call <- tidy_call(match.call(), "dhpca_tensor")
  fit <- catch_memory({
    chosen <- if (is.null(ranks)) choose_tensor_ranks(x, options, engine)
    tucker <- tucker_of(x, ranks %||% chosen$ranks, method, options, engine)
    new_dhpca_tensor(x, tucker, method, chosen$selection, tucker$n_missing, call)
  })
  warn_of(tensor_findings(fit, options))
  fit
}

tensor_options <- function(hooi_iterations = NULL, control = dhpca_control(), rule = rank_rules) {
  list(
    control = check_control(control), rule = check_choice(rule, "rule", rank_rules),
    sweeps = if (!is.null(hooi_iterations)) check_count(hooi_iterations, "hooi_iterations", 0)
  )
}
