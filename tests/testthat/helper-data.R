solvers <- c("dense", "iterative", "matrix_free")

all_kernels <- function() c(native_machine()$kernels, "blas")

# The paper's Figure 2. One seed gives the same noise at every kappa.
standard <- function(kappa, omega = 1, seed = 1, strength = 1, weakest = c(1, 1)) {
  withr::with_seed(seed, simulate_lowrank(1000, 100, c(kappa, weakest) * 27.8 * strength, omega))
}

# Twelve named variables with a mean, and two clear components.
small_data <- function(seed = 1, n_obs = 80) {
  x <- withr::with_seed(seed, simulate_factor(n_obs, 12, c(40, 12), 1)$x)
  structure(
    x + rep(1:12, each = n_obs), dimnames = list(paste0("r", seq_len(n_obs)), letters[1:12])
  )
}

with_holes <- function(x, share, seed = 1) {
  x[withr::with_seed(seed, runif(length(x))) < share] <- NA
  x
}

published <- function(...) dhpca_control(iterations = 10, safeguards = FALSE, ...)

# Lets only the package's own warnings and messages pass unheard.
quietly <- function(code) {
  suppressMessages(suppressWarnings(code, "dhpca_warning"), "dhpca_message")
}

error_of <- function(sim, rank = ncol(sim$u), ...) {
  subspace_error(dhpca(sim$x, rank, center = FALSE, ...), sim$u)
}

expect_same_fit <- function(actual, expected, tolerance = 1e-6,
                            fields = c("rotation", "sdev", "noise_var", "total_var", "x")) {
  testthat::expect_equal(actual[fields], expected[fields], tolerance = tolerance)
}

without_scores <- c("rotation", "sdev", "noise_var", "total_var")

expect_dhpca_error <- function(code, cause, pattern = NULL) {
  error <- testthat::expect_error(code, pattern, class = paste0("dhpca_error_", cause))
  testthat::expect_s3_class(error, "dhpca_error")
}

off_diagonal_residual <- function(covariance, loadings) {
  residual <- covariance - tcrossprod(unclass(loadings))
  sqrt(sum(residual[row(residual) != col(residual)]^2))
}

# Bytes of R's heap and C's scratch in use at the peak of `code`, beyond those in use before.
peak_bytes <- function(code) {
  before <- gc(reset = TRUE)["Vcells", "used"]
  native_scratch_use()
  force(code)
  8 * (gc()["Vcells", "max used"] - before) + native_scratch_use()[["peak"]]
}

# Runs `code` in a new R process that can find this package, and returns what it printed.
run_rscript <- function(code, arguments = "") {
  script <- withr::local_tempfile(fileext = ".R")
  writeLines(deparse(code), script)
  withr::local_envvar(R_LIBS = paste(.libPaths(), collapse = .Platform$path.sep), R_TESTS = "")
  command <- paste(shQuote(file.path(R.home("bin"), "Rscript")), shQuote(script), arguments)
  system(command, intern = TRUE)
}

skip_unless_installed_copy <- function() {
  installed <- file.exists(system.file("Meta", "package.rds", package = "dhpca"))
  testthat::skip_if_not(installed, "other processes need the package installed")
}

# The standard setting, with each observation's noise multiplied by `obs_sd(count)`.
two_way <- function(obs_sd, kappa = 10, omega = 1, seed = 1) {
  sim <- standard(kappa, omega, seed)
  sim$obs_sd <- withr::with_seed(seed + 1000, obs_sd(1000))
  sim$x <- sim$signal + (sim$x - sim$signal) * sim$obs_sd
  sim
}

row_noises <- list(
  constant = function(count) rep(1, count),
  lognormal = function(count) rlnorm(count, -0.49, 0.7),
  bad_rows = function(count) rep(c(10, 1), c(0.02, 0.98) * count),
  heavy_tailed = function(count) 1 / sqrt(rchisq(count, 3))
)

# PCA of the data divided by its true noise.
oracle_error <- function(sim) {
  whitened <- t(t(sim$x / sim$obs_sd) / sim$noise_sd)
  subspace_error(sim$noise_sd * svd(whitened, 0, 3)$v, sim$u)
}

# The standard setting, with correlation `rho` between the noise of neighbouring variables.
correlated <- function(rho, seed) {
  sim <- standard(10, seed = seed)
  noise <- withr::with_seed(seed + 1000, matrix(rnorm(1e5), 1000)) %*% chol(toeplitz(rho^(0:99)))
  sim$signal + t(t(noise) * sim$noise_sd)
}

# 200 answers to 12 items, with three correlated factors.
questionnaire <- function() {
  pattern <- kronecker(diag(3), matrix(0.6, 4))
  correlation <- pattern %*% (0.5 + diag(0.5, 3)) %*% t(pattern)
  diag(correlation) <- 1
  matrix(rnorm(2400), 200) %*% chol(correlation)
}

# The maximum-likelihood discrepancy of a fit from a correlation matrix, as in factanal().
discrepancy <- function(fit, correlation) {
  model <- tcrossprod(fit$loadings) + diag(fit$noise_var)
  log(det(model) / det(correlation)) + sum(diag(solve(model, correlation))) - ncol(model)
}

# lavaan's full-information fit of the unrestricted factor model.
lavaan_fit <- function(x, rank, se = "none", ..., more = NULL) {
  factors <- paste0("efa(\"all\") * f", seq_len(rank), collapse = " + ")
  model <- paste(if (rank == 1) "f1" else factors, "=~", paste(colnames(x), collapse = " + "))
  lavaan::cfa(c(model, more), as.data.frame(x), missing = "ml", std.lv = TRUE, se = se, ...)
}

ability_tests <- function() as.matrix(lavaan::HolzingerSwineford1939[7:15])

# Rank 3, and noise with correlation 0.7 within each of the `groups` of five variables.
grouped_noise <- function(kappa, seed = 1, n_obs = 1000, n_vars = 100) {
  withr::local_seed(seed)
  basis <- function(size) qr.Q(qr(matrix(rnorm(3 * size), size)))
  u <- basis(n_vars)
  signal <- basis(n_obs) %*% (40 * sqrt(n_obs / 1000) * c(kappa, 1, 1) * t(u))
  groups <- rep(seq_len(n_vars / 5), each = 5)
  noise <- sqrt(0.7) * matrix(rnorm(n_obs * n_vars / 5), n_obs)[, groups] +
    sqrt(0.3) * matrix(rnorm(n_obs * n_vars), n_obs)
  x <- signal + noise * rep(runif(n_vars, 0.2, 1), each = n_obs)
  list(x = x, u = u, signal = signal, groups = groups)
}

# The covariance of a fit's noise, from its public fields.
noise_covariance <- function(fit) {
  correlation <- diag(length(fit$noise_var))
  labels <- variable.names(fit)
  at <- cbind(match(fit$correlated$first, labels), match(fit$correlated$second, labels))
  correlation[rbind(at, at[, 2:1])] <- fit$correlated$correlation
  correlation * tcrossprod(sqrt(fit$noise_var))
}

# Rows of rank 2 under unequal noise, `open` and then centred. The signal already sums to zero.
closed_rows <- function(n_vars = 10, strength = 1.5, seed = 3, n_obs = 2000) {
  withr::local_seed(seed)
  u <- qr.Q(qr(scale(matrix(rnorm(2 * n_vars), n_vars), scale = FALSE)))
  noise_sd <- runif(n_vars, 0.3, 1)
  signal <- matrix(rnorm(2 * n_obs), n_obs) %*% (c(strength, 0.7) * sqrt(n_vars / 10) * t(u))
  open <- signal + rnorm(n_obs * n_vars) * rep(noise_sd, each = n_obs)
  list(u = u, noise_sd = noise_sd, signal = signal, open = open, x = open - rowMeans(open))
}

# Rank 3 and unit noise. The first component has this `strength` on the first quarter of the
# variables, and skips the rest. The noise of the first two has this `correlation`.
strong_on_a_few <- function(strength, n_obs = 1000, n_vars = 40, correlation = 0) {
  withr::local_seed(1)
  loadings <- matrix(rnorm(3 * n_vars), n_vars)
  loadings[, 1] <- strength * runif(n_vars, 1, 2) * (seq_len(n_vars) <= n_vars / 4)
  noise <- matrix(rnorm(n_obs * n_vars), n_obs)
  noise[, 2] <- correlation * noise[, 1] + sqrt(1 - correlation^2) * noise[, 2]
  list(x = tcrossprod(matrix(rnorm(3 * n_obs), n_obs), loadings) + noise, u = loadings)
}
