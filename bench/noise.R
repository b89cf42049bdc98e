# Scores, noise that varies by observation, tensors and counts. flashier and glmpca are used if
# they are installed.
source("bench/common.R")
source("bench/data.R")
source("tests/testthat/helper-data.R")
has <- function(package) requireNamespace(package, quietly = TRUE)
signal_error <- function(fitted, sim) sqrt(sum((fitted - sim$signal)^2)) / 27.8

kinds <- data.frame(
  Method = c("deflated", "weighted", "weighted", "weighted", "ml"),
  Scores = c("projection", "projection", "bartlett", "regression", "regression")
)
errors <- mapply(kinds$Method, kinds$Scores, FUN = function(method, scores) {
  rowMeans(sapply(1:50, function(seed) {
    sim <- standard(10, seed = seed)
    fit <- dhpca(sim$x, 3, method, center = FALSE, scores = scores)
    c(subspace_error(fit$x, svd(sim$signal, 3)$u), signal_error(fitted(fit), sim))
  }))
})
report(
  "Mean error by kind of score, 50 draws",
  cbind(kinds, `Error of span` = errors[1, ], `Signal error` = errors[2, ])
)

settings <- list(
  constant = list(row_noises$constant), lognormal = list(row_noises$lognormal),
  `lognormal, omega 2` = list(row_noises$lognormal, omega = 2),
  `lognormal, kappa 1e6` = list(row_noises$lognormal, kappa = 1e6),
  `10 in 2% of rows` = list(row_noises$bad_rows), `heavy-tailed` = list(row_noises$heavy_tailed)
)
table <- t(sapply(settings, function(setting) {
  draw <- function(seed) do.call(two_way, c(setting, seed = seed))
  errors <- sapply(1:50, function(seed) {
    sim <- draw(seed)
    fit <- dhpca(sim$x, 3, "separable", center = FALSE)
    c(
      deflated = quietly(error_of(sim)), weighted = quietly(error_of(sim, method = "weighted")),
      separable = subspace_error(fit, sim$u), oracle = oracle_error(sim),
      `Signal error` = signal_error(fitted(fit), sim)
    )
  })
  c(rowMeans(errors), `Worst draw` = max(errors[3, ]))
}))
report("Mean error by the observations' noise sd, 50 draws", data.frame(
  Setting = names(settings), table, check.names = FALSE
))

# NULL if flashier finds too few factors.
beside_flashier <- function(sim) {
  peer <- flashier::flash(sim$x, greedy_Kmax = 3, var_type = c(1, 2), backfit = TRUE, verbose = 0)
  fit <- dhpca(sim$x, 3, "separable", center = FALSE)
  if (peer$n_factors == 3) {
    c(
      subspace_error(fit, sim$u), subspace_error(peer$F_pm, sim$u),
      signal_error(fitted(fit), sim), signal_error(fitted(peer), sim)
    )
  }
}
if (has("flashier")) {
  table <- t(sapply(settings, function(setting) {
    found <- do.call(rbind, lapply(1:10, function(seed) {
      beside_flashier(do.call(two_way, c(setting, seed = seed)))
    }))
    if (is.null(found)) c(0, rep(NA, 4)) else c(nrow(found), colMeans(found))
  }))
  colnames(table) <- c("Draws", "Error", "flashier's", "Signal error", "flashier's")
  report("Separable beside flashier, in those of 10 draws where it finds three factors", data.frame(
    Setting = names(settings), table, check.names = FALSE
  ))
}

cases <- expand.grid(Method = c("deflated", "separable"), omega = c(2, 4), stringsAsFactors = FALSE)
errors <- mapply(cases$Method, cases$omega, FUN = function(method, omega) {
  apply(sapply(1:10, function(seed) {
    set.seed(seed)
    sim <- simulate_tensor(rep(50, 3), c(6, 1, 1) * 50^0.75, omega)
    vapply(list(sim$x, with_holes(sim$x, 0.2, seed + 100)), function(x) {
      sqrt(sum((fitted(quietly(dhpca_tensor(x, c(3, 3, 3), method))) - sim$signal)^2))
    }, 0)
  }), 1, median)
})
report("Tensors at n = 50, kappa 6: median Frobenius error of 10 draws", cbind(
  cases, Complete = errors[1, ], `20% missing` = errors[2, ]
))

cells <- pbmc()
set.seed(1)
chosen <- sample(nrow(cells$counts), 1200)
counts <- most_seen(cells$counts[chosen, ], 1000)
thinned <- counts
kept <- pmin(300 * rlnorm(1200) / Matrix::rowSums(counts), 1)
thinned@x <- as.double(rbinom(length(counts@x), counts@x, kept[counts@i + 1]))
routes <- Filter(Negate(is.null), list(
  `Raw counts, PCA` = function(x) dhpca(x, 10, "svd")$x,
  `log1p, PCA` = function(x) dhpca(log_normalise(x), 10, "svd")$x,
  `counts, svd` = function(x) dhpca(x, 10, "svd", counts = TRUE)$x,
  `counts, deflated` = function(x) dhpca(x, 10, counts = TRUE)$x,
  glmpca = if (has("glmpca")) function(x) glmpca::glmpca(t(as.matrix(x)), 10)$factors
))
results <- sapply(routes, function(route) {
  time <- seconds(function() whole <<- quietly(route(counts)))
  scores <- list(whole, quietly(route(thinned)))
  c(vapply(scores, neighbour_accuracy, 0, cells$labels[chosen]), time)
})
report("Cell types by 10 nearest neighbours: 1,200 pbmc cells, 1,000 genes, rank 10", data.frame(
  Route = names(routes), `As counted` = results[1, ], `Thinned unevenly` = results[2, ],
  Seconds = results[3, ], check.names = FALSE
))
