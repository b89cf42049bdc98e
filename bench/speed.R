# The whole call on simulated dense data beside its peers, on whichever BLAS R has loaded.
source("bench/common.R")

race_dense <- function(n_obs, n_vars, kappas = c(10, 1, 1)) {
  sim <- threshold_data(n_obs, n_vars, kappas)
  x <- sim$x
  rank <- length(kappas)
  calls <- list(
    dhpca = function() dhpca(x, rank), irlba = function() irlba::prcomp_irlba(x, rank)$rotation,
    RSpectra = function() RSpectra::svds(x, rank, opts = list(center = TRUE))$v,
    `crossprod()` = function() crossprod(x), `prcomp()` = function() prcomp(x, rank. = rank),
    `psych::fa()` = function() principal_axis_basis(x, rank)
  )
  # The last three take as long at any rank.
  times <- median_seconds(calls[seq_len(if (rank > 3) 3 else 6)], 3)[names(calls)]
  data.frame(
    Size = describe_size(x), Rank = rank, ms = 1e3 * times[[1]],
    t(setNames(times[-1] / times[[1]], names(calls)[-1])),
    Error = subspace_error(calls$dhpca(), sim$u),
    `PCA's error` = subspace_error(calls$irlba(), sim$u), check.names = FALSE
  )
}

report(paste("Time of others over dhpca's, on", blas_name()), rbind(
  race_dense(40000, 200), race_dense(10000, 1000),
  race_dense(10000, 1000, seq(10, 2, length.out = 50)), race_dense(1000, 100)
))

set.seed(1)
sim <- simulate_tensor(rep(200, 3), c(6, 1, 1, 1, 1) * 200^0.75, 2)
tensor <- rTensor::as.tensor(sim$x)
errors <- numeric()
times <- median_seconds(rounds = 2, list(
  ours = function() {
    fit <- dhpca_tensor(sim$x, rep(5, 3), hooi_iterations = 5)
    errors[["ours"]] <<- max(subspace_error(fit, sim$u))
  },
  tucker = function() {
    # With no tolerance, max_iter = 6 gives five sweeps.
    capture.output(fit <- rTensor::tucker(tensor, rep(5, 3), max_iter = 6, tol = 0))
    stopifnot(length(fit$all_resids) == 5)
    errors[["tucker"]] <<- max(subspace_error(fit$U, sim$u))
  }
))
cat(sprintf(
  paste(
    "Five sweeps of a 200 x 200 x 200 tensor at ranks 5 take %.0f ms, with error %.2f.",
    "`rTensor::tucker()` takes %.0f times as long, with error %.2f.\n\n"
  ),
  1e3 * times[[1]], errors[["ours"]], times[[2]] / times[[1]], errors[["tucker"]]
))
