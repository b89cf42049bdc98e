#' Settings of the deflation loop
#'
#' `dhpca_control(iterations = 10, safeguards = FALSE)` is the algorithm of Zhou
#' and Chen to the letter. The defaults give the same estimator where that one
#' works, and keep working on real data; see `vignette("methods", "dhpca")`.
#'
#' @param iterations `NULL`, or a vector of whole numbers. `NULL` runs each block
#'   to convergence. Numbers are the paper's \eqn{t_k}: plain updates for each
#'   block in turn, the last number repeating. A fit with fixed iterations
#'   records whether it converged, but does not warn.
#' @param safeguards `NULL` or a logical flag. `NULL` means `TRUE` for
#'   all but the paper's three baselines, which
#'   thus run as published (`"heteropca"` for 100 iterations).
#' @param tol Number between 0 and 1. The last block has converged when no diagonal
#'   entry would change by more than `tol` times the first eigenvalue outside the block.
#'   It also bounds the last step of HOOI and, in logs, of `"ml"`. With missing
#'   cells, the subspace is within about `10 * sqrt(tol)` of its limit.
#' @param max_iterations Whole number: the most iterations of one block, of HOOI,
#'   or of the fit to incomplete data.
#' @param gap Number, at least 1: the largest ratio of eigenvalues within a
#'   block. The paper's theory needs 4 or more.
#' @param solver String. `"dense"` gives the whole Gram matrix to LAPACK's
#'   `dsyevr` at every step. `"iterative"` stores it and follows its leading
#'   eigenvectors with an iterative solver. `"matrix_free"` uses that solver with two
#'   passes over the data in place of the matrix, or for dense data with few
#'   observations works with the Gram matrix of the rows. `"auto"` picks by cost and memory.
#' @param threads `NULL` or a whole number: the most threads to use. Any number gives
#'   identical bits. See [dhpca-package] for the default, which is that of the process that fits.
#' @param progress Logical flag: report on a fit that lasts more than a second?
#' @param ... Must be empty.
#' @return A list of class `"dhpca_control"`.
#' @seealso [dhpca-package] for the options and the memory each solver needs.
#' @examples
#' published <- dhpca_control(iterations = 10, safeguards = FALSE)
#' set.seed(1)
#' sim <- simulate_lowrank(1000, 100, c(300, 30, 30), omega = 1)
#' dhpca(sim$x, 3, control = published)$blocks
#' @export
dhpca_control <- function(iterations = NULL, safeguards = NULL, tol = 1e-6,
                          max_iterations = 1000, gap = 4,
                          solver = c("auto", "dense", "iterative", "matrix_free"),
                          threads = getOption("dhpca.threads"), progress = interactive(),
                          ...) {
  check_dots_empty(..., .known = dhpca_control)
  if (!is.null(iterations) && !is_whole(iterations, 0)) {
    abort("argument", "`iterations` must be NULL, or whole numbers of at least 0.")
  }
  control <- structure(class = "dhpca_control", list(
    iterations = if (!is.null(iterations)) as.integer(iterations),
    safeguards = if (!is.null(safeguards)) check_flag(safeguards, "safeguards"),
    tol = check_number(tol, "tol", function(x) x > 1e-300 && x < 1, "between 0 and 1"),
    max_iterations = check_count(max_iterations, "max_iterations"),
    gap = check_number(gap, "gap", function(x) x >= 1, "of at least 1"),
    solver = check_choice(solver, "solver", c("auto", "dense", "iterative", "matrix_free")),
    threads = check_threads(threads),
    progress = check_flag(progress, "progress")
  ))
  structure(control, default_threads = if (is.null(threads)) control$threads)
}

# Validates again, since a user may have edited the list or written a plain one.
check_control <- function(control) {
  if (!is.list(control) || length(control) != sum(nzchar(unique(names(control))))) {
    abort("argument", "`control` must come from `dhpca_control()`.")
  }
  # A default belongs to the process that found it, and this one may be a worker.
  if (identical(control[["threads"]], attr(control, "default_threads"))) control$threads <- NULL
  do.call(dhpca_control, unclass(control))
}
