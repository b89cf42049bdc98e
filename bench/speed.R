# The whole call beside its peers, on whichever BLAS R has loaded.
source("bench/common.R")
source("tests/testthat/helper-paper.R")
blas <- blas_name()

for (size in list(c(40000, 200), c(10000, 1000), c(1000, 100))) {
  sim <- threshold_data(size[[1]], size[[2]])
  x <- sim$x
  y <- t(x)
  title <- sprintf(
    "%s x %s, rank 3, %s",
    format(size[[1]], big.mark = ","), format(size[[2]], big.mark = ","), blas
  )
  race(title, list(
    dhpca = function() dhpca(x, 3),
    `dhpca, variables in rows` = function() dhpca(y, 3, variables = "rows"),
    `crossprod(x) alone` = function() if (is.matrix(crossprod(x))) NULL,
    prcomp = function() prcomp(x, rank. = 3),
    `irlba::prcomp_irlba` = function() irlba::prcomp_irlba(x, 3)$rotation,
    `RSpectra::svds` = function() RSpectra::svds(x, 3, opts = list(center = TRUE))$v,
    `psych::fa` = function() principal_axis_basis(x, 3),
    `plain-R transcription` = function() paper_deflated(y, 3)$u
  ), sim$u)
}

sim <- threshold_data(10000, 1000, seq(10, 2, length.out = 50))
race(paste("10,000 x 1,000, rank 50,", blas), list(
  dhpca = function() dhpca(sim$x, 50),
  `irlba::prcomp_irlba` = function() irlba::prcomp_irlba(sim$x, 50)$rotation,
  `RSpectra::svds` = function() RSpectra::svds(sim$x, 50, opts = list(center = TRUE))$v
), sim$u, rounds = 3)

set.seed(1)
sim <- simulate_tensor(rep(200, 3), c(6, 1, 1, 1, 1) * 200^0.75, 2)
tensor <- rTensor::as.tensor(sim$x)
tucker <- function() {
  # With no tolerance, max_iter = 6 gives five sweeps.
  capture.output(fit <- rTensor::tucker(tensor, rep(5, 3), max_iter = 6, tol = 0))
  stopifnot(length(fit$all_resids) == 5)
  fit$U
}
race(paste("200 x 200 x 200 (64 MB), ranks 5, five sweeps,", blas), list(
  dhpca_tensor = function() dhpca_tensor(sim$x, rep(5, 3), hooi_iterations = 5),
  `rTensor::tucker` = tucker
), sim$u, rounds = 3)
