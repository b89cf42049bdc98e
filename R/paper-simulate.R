#' Simulate the models of the paper
#'
#' These follow the recipes of Zhou and Chen's experiments, with observations in
#' rows. Bases are uniformly random and orthonormal. The models have no mean, so
#' the paper fits them with `center = FALSE`. They draw from R's random stream.
#'
#' * `simulate_lowrank()`: a fixed signal with the given singular values. Each
#'   variable has Gaussian noise whose standard deviation is uniform on `(0, omega)`.
#' * `simulate_factor()`: Gaussian factors with the given variances; the same noise.
#' * `simulate_poisson()`: counts whose means are
#'   \eqn{|V| \mathrm{diag}(\lambda^2, \lambda, \lambda) |U|^T / 5}{|V| diag(lambda^2,
#'   lambda, lambda) |U|' / 5}, for standard Gaussian \eqn{U} and \eqn{V}. The truth
#'   is the singular space of those means.
#' * `simulate_tensor()`: a diagonal core. The noise of a cell has standard
#'   deviation `omega` times a uniform number for each of its indices.
#'
#' @param n_obs,n_vars Whole numbers of observations and variables.
#' @param singular_values,eigenvalues Numeric vector of strengths, none negative, one for
#'   each component.
#' @param omega Number, at least 0: the largest noise standard deviation.
#' @param lambda Positive number: the strength of the Poisson signal.
#' @param dim Vector of three or more whole numbers: the size of the array.
#' @return A list: the data `x`; the true basis `u` (for a tensor, a list of one
#'   for each mode); the noiseless `signal`; and `noise_sd`, for each variable, or
#'   for each cell of a tensor, or `NULL` for counts.
#' @examples
#' set.seed(1)
#' sim <- simulate_lowrank(1000, 100, c(140, 28, 28), omega = 1)
#' subspace_error(dhpca(sim$x, 3, center = FALSE), sim$u)
#'
#' str(simulate_factor(200, 20, c(10, 1), omega = 1))
#' str(simulate_poisson(200, 20, lambda = 10))
#' dim(simulate_tensor(c(10, 12, 14), c(60, 20), omega = 1)$x)
#' @export
simulate_lowrank <- function(n_obs, n_vars, singular_values, omega) {
  check_required()
  rank <- check_simulation(n_obs, n_vars, singular_values, "singular_values")
  omega <- check_omega(omega)
  build_lowrank(draw_matrix(n_obs, n_vars, rank), n_obs, singular_values, omega)
}

#' @rdname simulate_lowrank
#' @export
simulate_factor <- function(n_obs, n_vars, eigenvalues, omega) {
  check_required()
  rank <- check_simulation(n_obs, n_vars, eigenvalues, "eigenvalues")
  omega <- check_omega(omega)
  build_factor(draw_matrix(n_obs, n_vars, rank), n_obs, eigenvalues, omega)
}

#' @rdname simulate_lowrank
#' @export
simulate_poisson <- function(n_obs, n_vars, lambda) {
  check_required()
  n_obs <- check_count(n_obs, "n_obs", 3)
  n_vars <- check_count(n_vars, "n_vars", 3)
  lambda <- check_number(lambda, "lambda", function(x) x > 0 && x < 1e100, "above 0")
  build_poisson(draw_poisson(n_obs, n_vars), lambda)
}

#' @rdname simulate_lowrank
#' @export
simulate_tensor <- function(dim, singular_values, omega) {
  check_required()
  if (length(dim) < 3 || !is_whole(dim, 1)) {
    abort("argument", "`dim` must be three or more positive whole numbers.")
  }
  rank <- check_simulation(min(dim), min(dim), singular_values, "singular_values")
  omega <- check_omega(omega)
  build_tensor(draw_tensor(dim, rank), singular_values, omega)
}

check_simulation <- function(n_obs, n_vars, strengths, name) {
  most <- min(check_count(n_obs, "n_obs"), check_count(n_vars, "n_vars"))
  if (!is.numeric(strengths) || !length(strengths) %in% seq_len(most) ||
    !all(is.finite(strengths) & strengths >= 0)) {
    abort("argument", "`", name, "` must be from 1 to ", most, " finite numbers, none negative.")
  }
  length(strengths)
}

check_omega <- function(omega) check_number(omega, "omega", function(x) x >= 0, "of at least 0")

# Drawing is apart from building, so that one run's draws serve a whole grid.

gaussian_matrix <- function(rows, columns) {
  structure(stats::rnorm(as.double(rows) * columns), dim = c(rows, columns))
}

# Gram-Schmidt signs make the basis of a Gaussian matrix uniformly distributed.
random_basis <- function(gaussian) {
  basis <- orthonormalise(gaussian)
  scale_columns(basis, sign(colSums(basis * gaussian)))
}

draw_matrix <- function(n_obs, n_vars, rank) {
  u <- random_basis(gaussian_matrix(n_vars, rank))
  factors <- gaussian_matrix(n_obs, rank)
  noise_sd <- stats::runif(n_vars)
  noise <- gaussian_matrix(n_obs, n_vars) * rep(noise_sd, each = n_obs)
  list(u = u, factors = factors, noise_sd = noise_sd, noise = noise)
}

first_rows <- function(x, count) if (count == nrow(x)) x else x[seq_len(count), , drop = FALSE]

build_matrix <- function(draws, factors, strengths, omega) {
  signal <- factors %*% (strengths * t(draws$u))
  x <- if (omega > 0) signal + omega * first_rows(draws$noise, nrow(factors)) else signal
  list(x = x, u = draws$u, signal = signal, noise_sd = omega * draws$noise_sd)
}

build_lowrank <- function(draws, n_obs, singular_values, omega) {
  build_matrix(draws, random_basis(first_rows(draws$factors, n_obs)), singular_values, omega)
}

build_factor <- function(draws, n_obs, eigenvalues, omega) {
  build_matrix(draws, first_rows(draws$factors, n_obs), sqrt(eigenvalues), omega)
}

draw_poisson <- function(n_obs, n_vars) {
  list(variables = abs(gaussian_matrix(n_vars, 3)), observations = abs(gaussian_matrix(n_obs, 3)))
}

build_poisson <- function(draws, lambda) {
  loadings <- c(lambda^2, lambda, lambda) / 5 * t(draws$variables)
  signal <- draws$observations %*% loadings
  reduced <- crossprod(orthonormalise(draws$observations), signal)
  list(
    x = matrix(stats::rpois(length(signal), signal), nrow(signal)),
    u = svd(reduced, nu = 0)$v, signal = signal, noise_sd = NULL
  )
}

draw_tensor <- function(dim, rank) {
  u <- lapply(dim, function(size) random_basis(gaussian_matrix(size, rank)))
  noise_sd <- Reduce(outer, lapply(dim, stats::runif))
  list(u = u, noise_sd = noise_sd, noise = noise_sd * stats::rnorm(length(noise_sd)))
}

build_tensor <- function(draws, singular_values, omega) {
  rank <- length(singular_values)
  core <- array(0, rep(rank, length(draws$u)))
  core[matrix(seq_len(rank), rank, length(draws$u))] <- singular_values
  signal <- expand_core(core, draws$u)
  list(
    x = signal + omega * draws$noise, u = draws$u, signal = signal,
    noise_sd = omega * draws$noise_sd
  )
}
