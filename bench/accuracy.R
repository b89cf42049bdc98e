# The safeguards and the extensions, in the setting of the paper's Figure 2.
source("bench/common.R")

standard <- function(seed, kappas, omega = 1) threshold_data(1000, 100, kappas, omega, seed)
poisson <- function(seed) withr::with_seed(seed, simulate_poisson(1000, 100, 10))
over_draws <- function(draws, measure, summarise = mean) {
  results <- do.call(rbind, parallel::mclapply(seq_len(draws), measure, mc.cores = 2))
  stopifnot(is.numeric(results) || is.logical(results))
  apply(results, 2, summarise)
}
table_of <- function(cases, row) {
  data.frame(Setting = names(cases), do.call(rbind, lapply(cases, row)), check.names = FALSE)
}
at_kappas <- function(...) {
  kappas <- list(...)
  labels <- vapply(kappas, function(k) paste(sprintf("%g", k), collapse = " and "), "")
  setNames(
    lapply(kappas, function(k) function(seed) standard(seed, c(k, 1, 1)[1:3])),
    paste("kappa", sub("e\\+0?", "e", labels))
  )
}

estimators <- list(
  deflated = function(x) dhpca(x, 3),
  weighted = function(x) dhpca(x, 3, "weighted"),
  ml = function(x) dhpca(x, 3, "ml"),
  prcomp = function(x) prcomp(x, rank. = 3),
  `psych::fa` = function(x) principal_axis_basis(x, 3),
  factanal = function(x) {
    # Its default of 100 iterations is too few here.
    fit <- factanal(x, 3, rotation = "none", control = list(opt = list(maxit = 5000)))
    unclass(fit$loadings) * apply(x, 2, sd)
  }
)
cases <- c(at_kappas(5, 10, 1e3, 1e6, 1e12, c(1e12, 1e6)), list(
  `kappa 5, omega 2` = function(seed) standard(seed, c(5, 1, 1), 2),
  `kappa 5, equal noise` = function(seed) {
    sim <- standard(seed, c(5, 1, 1), 0)
    list(x = sim$x + rnorm(1e5, sd = sqrt(1 / 3)), u = sim$u)
  },
  `Poisson, lambda 10` = poisson
))
title <- "Mean spectral error over 50 draws; a peer that stops with an error counts as 1.41"
report(title, table_of(cases, function(case) {
  over_draws(50, function(seed) {
    sim <- case(seed)
    errors <- vapply(estimators[1:3], function(fit) subspace_error(fit(sim$x), sim$u), 0)
    c(errors, vapply(estimators[-(1:3)], function(fit) {
      tryCatch(subspace_error(fit(sim$x), sim$u), error = function(error) sqrt(2))
    }, 0))
  })
}))

title <- "Asking for rank 6 where it is 3: error of the leading three, 50 draws"
report(title, table_of(at_kappas(1, 10, 1e3), function(case) {
  over_draws(50, function(seed) {
    sim <- case(seed)
    vapply(c(`Rank 3` = 3, `Rank 6` = 6), function(rank) {
      subspace_error(quietly(dhpca(sim$x, rank))$rotation[, 1:3], sim$u)
    }, 0)
  })
}))

title <- "30% of cells missing at random, signal x 1.5: mean error over 50 draws"
kappas <- c(`kappa 1` = 1, `kappa 20` = 20, `kappa 1000` = 1000, `kappa 1e6` = 1e6)
report(title, table_of(kappas, function(kappa) {
  over_draws(50, function(seed) {
    sim <- standard(seed, 1.5 * c(kappa, 1, 1))
    holed <- replace(sim$x, runif(1e5) < 0.3, NA)
    pairwise <- quietly(dhpca(covmat = cov(holed, use = "pairwise"), rank = 3))
    fits <- list(
      Complete = dhpca(sim$x, 3), Incomplete = dhpca(holed, 3), `Pairwise covariances` = pairwise,
      `ml, complete` = dhpca(sim$x, 3, "ml"), `ml, incomplete` = dhpca(holed, 3, "ml")
    )
    vapply(fits, subspace_error, 0, sim$u)
  })
}))

report("Tensors at n = 50, omega 2: medians over 50 draws", table_of(
  list(
    `kappa 6, deflated` = list(6, "deflated"), `kappa 20, deflated` = list(20, "deflated"),
    `kappa 6, weighted` = list(6, "weighted"), `kappa 6, svd` = list(6, "svd")
  ),
  function(case) {
    over_draws(50, summarise = median, function(seed) {
      set.seed(seed)
      sim <- simulate_tensor(rep(50, 3), c(case[[1]], 1, 1) * 50^0.75, 2)
      fit <- suppressWarnings(dhpca_tensor(sim$x, rep(3, 3), case[[2]]))
      c(
        Initial = subspace_error(fit$initial, sim$u)[[1]], Final = subspace_error(fit, sim$u)[[1]],
        Tensor = sqrt(sum((fitted(fit) - sim$signal)^2))
      )
    })
  }
))
