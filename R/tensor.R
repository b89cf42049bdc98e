#' Tensor PCA under unequal noise
#'
#' A Tucker decomposition by Algorithm 3 of Zhou and Chen. Each mode starts from
#' `method` on its unfolding, and higher-order orthogonal iteration (HOOI) refines
#' the start. HOOI only finds a nearby optimum, so under unequal noise the start
#' decides the result. The array is not centred, and not copied.
#'
#' With `dhpca_control(safeguards = FALSE)`, HOOI updates every mode from the
#' previous sweep, as printed in the paper. Otherwise it uses the newest factors,
#' which never lowers the fit. With the safeguards, a mode too short to identify
#' its noise starts from the SVD.
#'
#' @param x A numeric array of three or more dimensions, a `table`, or an rTensor
#'   `Tensor`, with no missing cells.
#' @param ranks Vector of whole numbers, one for each mode, none above the product
#'   of the others. `NULL` applies the rule of [select_rank()] to each mode; one
#'   where that never reaches the noise is kept whole, up to rank 20.
#' @param method String: a method of [dhpca()], for the start.
#' @param hooi_iterations Whole number of sweeps, or `NULL` to run to convergence.
#' @param control A list from [dhpca_control()].
#' @param ... Must be empty.
#' @return A list of class `"dhpca_tensor"`:
#' \describe{
#'   \item{`factors`, `initial`}{Lists of orthonormal bases, one for each mode,
#'     after and before HOOI.}
#'   \item{`core`}{The array times each transposed factor.}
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
                         control = dhpca_control(), ...) {
  check_required()
  check_dots_empty(..., .known = dhpca_tensor)
  method <- check_method(method)
  control <- check_control(control)
  if (!is.null(hooi_iterations)) {
    hooi_iterations <- check_count(hooi_iterations, "hooi_iterations", 0)
  }
  x <- check_tensor(tensor_cells(x))
  if (!is.null(ranks)) ranks <- check_ranks(ranks, dim(x))
  engine <- new_engine(control)
  on.exit(engine$finish())
  problems <- mode_problems(x, ranks, control, engine)
  selection <- if (is.null(ranks)) lapply(problems, search_rank, max_rank = default_max_rank)
  ranks <- ranks %||% selected_ranks(selection, dim(x))
  starts <- Map(start_mode, problems, ranks, method, list(control))
  hooi <- refine_by_hooi(x, problems, starts, hooi_iterations, control)
  fit <- new_dhpca_tensor(x, problems, starts, hooi, method, selection)
  fit$call <- tidy_call(match.call(), "dhpca_tensor")
  if (!fit$converged && is.null(hooi_iterations)) {
    warn("not_converged", "HOOI did not converge. Try lower `ranks`, or more `max_iterations`.")
  }
  fit
}

check_tensor <- function(x) {
  if (is.data.frame(x) || length(dim(x)) == 2) {
    abort("type", "`x` has only two dimensions. Use `dhpca()` for a matrix.")
  }
  if (length(dim(x)) < 3 || !holds_numbers(x)) {
    abort(
      "type", "`x` must be a numeric array of 3 or more dimensions, not ", describe_type(x), "."
    )
  }
  if (length(x) < 2) abort("size", "`x` must have at least two cells.")
  x
}

check_ranks <- function(ranks, dim) {
  if (length(ranks) != length(dim)) {
    abort("rank", "`ranks` must have length ", length(dim), ", an entry for each mode of `x`.")
  }
  for (mode in seq_along(dim)) {
    if (!is_whole(ranks[[mode]], 1, dim[[mode]])) {
      abort("rank", "`ranks[", mode, "]` must be a whole number from 1 to ", dim[[mode]], ".")
    }
  }
  ranks <- as.integer(ranks)
  for (mode in which(ranks^2 > prod(ranks))) {
    abort(
      "rank", "`ranks[", mode, "]` is ", ranks[[mode]], ", above the product of the other ranks, ",
      prod(ranks[-mode]), ". No tensor has such ranks."
    )
  }
  ranks
}

mode_problems <- function(x, ranks, control, engine) {
  modes <- seq_along(dim(x))
  summary <- view_summary(mode_view(x, length(modes)), engine)
  size <- max(abs(summary$reference) + summary$largest_deviation)
  if (any(summary$n_missing > 0) || !is.finite(size)) {
    first <- which(!is.finite(x), arr.ind = TRUE, useNames = FALSE)
    abort(
      "non_finite", "`x` has missing, infinite or overlarge cells",
      if (nrow(first) > 0) paste0(", the first at [", toString(first[1, ]), "]"), ". Fill them in."
    )
  }
  lapply(modes, function(mode) {
    view <- mode_view(x, mode)
    view$multiplier[] <- 1 / power_of_two(size)
    problem <- list(
      view = view, n_obs = view$n_obs, n_vars = view$n_vars, dof = view$n_obs, n_missing = 0,
      center_estimated = FALSE, control = control, engine = engine
    )
    problem <- with_gram(problem, ranks[mode] %||% 5)
    problem$magnitude <- sum(problem$gram$diagonal)
    problem
  })
}

selected_ranks <- function(selection, dim) {
  ranks <- vapply(selection, function(mode) mode$rank, 1L)
  if (any(ranks == 0)) {
    abort(
      "rank", "No component stands above the noise in mode ", toString(which(ranks == 0)),
      ". Give `ranks` to fit anyway."
    )
  }
  # A short mode cannot show its noise at a higher rank, and cutting it would lose signal.
  limited <- which(vapply(selection, function(mode) mode$at_limit, NA))
  ranks[limited] <- pmin(dim[limited], default_max_rank)
  largest <- which.max(ranks)
  ranks[[largest]] <- as.integer(min(ranks[[largest]], prod(ranks[-largest])))
  inform("rank", "Chose ranks ", paste(ranks, collapse = " x "), ".", if (length(limited) > 0) {
    paste0(" The noise was not reached in mode ", toString(limited), ": give `ranks` if you can.")
  })
  ranks
}

start_mode <- function(problem, rank, method, control) {
  n_active <- length(problem$gram$active)
  if (uses_safeguards(method, control) && !is_identified(n_active, min(rank, n_active))) {
    method <- "svd"
  }
  estimate <- estimate_components(problem, min(rank, n_active), loop_settings(method, control))
  list(
    basis = extend_basis(spread_active(estimate$vectors, problem), rank), method = method,
    iterations = sum(estimate$iterations), converged = all(estimate$converged)
  )
}

refine_by_hooi <- function(x, problems, starts, sweeps, control) {
  factors <- lapply(starts, function(start) start$basis)
  hooi <- run_hooi(list(
    values = x, dim = dim(x), ranks = vapply(factors, ncol, 1L), factors = factors,
    multiplier = problems[[1]]$view$multiplier[[1]], sweeps = sweeps %||% control$max_iterations,
    tol = if (is.null(sweeps)) control$tol else -1, newest = !isFALSE(control$safeguards)
  ), problems[[1]]$engine)
  hooi$converged <- isTRUE(hooi$changes[length(hooi$changes)] <= control$tol)
  hooi$core <- array(hooi$core / problems[[1]]$view$multiplier[[1]], vapply(factors, ncol, 1L))
  hooi
}

new_dhpca_tensor <- function(x, problems, starts, hooi, method, selection) {
  label <- function(bases) {
    stats::setNames(lapply(seq_along(bases), function(mode) {
      names <- list(dimnames(x)[[mode]], paste0("PC", seq_len(ncol(bases[[mode]]))))
      fix_signs(structure(bases[[mode]], dimnames = names))
    }), names(dimnames(x)))
  }
  of_starts <- function(field) lapply(starts, function(start) start[[field]])
  factors <- label(hooi$factors)
  signs <- Map(function(new, old) sign(colSums(new * old)), factors, hooi$factors)
  structure(class = "dhpca_tensor", list(
    factors = factors, initial = label(of_starts("basis")),
    core = hooi$core * as.vector(Reduce(outer, signs)),
    converged = hooi$converged, iterations = length(hooi$changes),
    history = data.frame(
      sweep = seq_along(hooi$core_squares) - 1L, change = c(NA, hooi$changes),
      explained = hooi$core_squares / problems[[1]]$magnitude
    ),
    starts = data.frame(
      mode = seq_along(starts), size = unname(dim(x)), rank = dim(hooi$core),
      method = unlist(of_starts("method")), iterations = unlist(of_starts("iterations")),
      converged = unlist(of_starts("converged"))
    ),
    selection = selection, ranks = dim(hooi$core), dim = dim(x), dimnames = dimnames(x),
    method = method, format_version = format_version
  ))
}
