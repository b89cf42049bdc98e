# An effect for each observation: what declaring it gains, and what it costs.
source("bench/common.R")

# Two components that sum to zero within each set of variables, under unequal noise.
contrasts <- function(sets, seed, n_obs = 2000) {
  set.seed(seed)
  u <- matrix(rnorm(2 * length(sets)), ncol = 2)
  u <- qr.Q(qr(u - apply(u, 2, ave, sets)))
  noise <- rnorm(n_obs * nrow(u)) * rep(runif(nrow(u), 0.3, 1), each = n_obs)
  list(u = u, x = matrix(rnorm(2 * n_obs), n_obs) %*% (c(1.5, 0.7) * t(u)) + noise)
}

centre_within <- function(x, sets) {
  for (set in split(seq_along(sets), sets)) x[, set] <- x[, set] - rowMeans(x[, set], na.rm = TRUE)
  x
}

# `hide` is done before the rows are centred, and `spoil` afterwards.
new_case <- function(sets = rep(1, 10), hide = identity, spoil = identity) {
  list(sets = sets, hide = hide, spoil = spoil)
}
cases <- list(
  Centred = new_case(),
  `Centred over 8 seen cells of 10` = new_case(hide = function(x) {
    t(apply(x, 1, function(row) replace(row, sample(10, 2), NA)))
  }),
  `Rounded to tenths` = new_case(spoil = function(x) round(x, 1)),
  `Rounded to halves` = new_case(spoil = function(x) round(2 * x) / 2),
  `One typo` = new_case(spoil = function(x) replace(x, 1, 8)),
  `Columns shifted` = new_case(spoil = function(x) t(t(x) + 2^(1:10) / 50)),
  `Two sets` = new_case(rep(1:2, each = 6)),
  `Two sets, 40% missing` = new_case(rep(1:2, each = 6), function(x) {
    replace(x, runif(length(x)) < 0.4, NA)
  })
)

draw_case <- function(case, seed, ...) {
  truth <- contrasts(case$sets, seed, ...)
  open <- case$hide(truth$x)
  list(u = truth$u, open = open, x = case$spoil(centre_within(open, case$sets)))
}

mean_over <- function(draws, measure) {
  measured <- parallel::mclapply(seq_len(draws), function(seed) quietly(measure(seed)))
  rowMeans(do.call(cbind, measured))
}

accuracy <- t(sapply(cases, function(case) {
  errors <- mean_over(20, function(seed) {
    sim <- draw_case(case, seed)
    error <- function(x, ...) subspace_error(dhpca(x, 2, ...), sim$u)
    unlist(lapply(c("ml", "deflated"), function(method) {
      declared <- error(sim$x, method, obs_effects = case$sets)
      c(error(sim$open, method), error(sim$x, method), declared)
    }))
  })
  rejected <- mean_over(300, function(seed) {
    x <- draw_case(case, seed, 500)$x
    generics::glance(dhpca(x, 2, "ml", obs_effects = case$sets), data = x)$p.value < 0.05
  })
  c(
    `ml, undeclared` = errors[[2]] / errors[[1]], `ml` = errors[[3]] / errors[[1]],
    `default` = errors[[6]] / errors[[4]], `Test rejects, %` = 100 * rejected
  )
}))
report(
  "Mean error over that of the rows before centring, 20 draws; the 5% test, 300 draws of 500 rows",
  data.frame(Rows = names(cases), accuracy, check.names = FALSE)
)

cost <- function(label, plain, with_effect) {
  funs <- lapply(list(plain = plain, effect = with_effect), function(fun) function() quietly(fun()))
  times <- median_seconds(funs, rounds = 3)
  memory <- vapply(funs, peak_megabytes, 0)
  data.frame(Data = label, Time = times[[2]] / times[[1]], Memory = memory[[2]] / memory[[1]])
}
level_cost <- function(label, x, rank, ...) {
  cost(label, function() dhpca(x, rank, ...), function() dhpca(x, rank, ..., obs_effects = "level"))
}
tall <- threshold_data(10000, 1000)$x
set.seed(1)
sides <- lapply(c(0.4, 0.5), function(sd) matrix(rnorm(5e4, sd = sd), ncol = 10))
rates <- exp(tcrossprod(sides[[1]], sides[[2]]))
counts <- Matrix::Matrix(matrix(rpois(length(rates), rates * 0.03), nrow(rates)), sparse = TRUE)
rm(rates)
report("Time and memory with an effect, over those of the plain fit", rbind(
  level_cost("A level, 10,000 x 1,000", tall, 3),
  level_cost("A level, 10,000 x 1,000, ml", tall, 3, "ml"),
  level_cost("A level, 100 x 20,000", threshold_data(100, 20000)$x, 3),
  level_cost("A level, sparse 5,000 x 5,000", counts, 10),
  cost(
    "The size of those counts", function() dhpca(counts, 10, counts = TRUE, obs_effects = FALSE),
    function() dhpca(counts, 10, counts = TRUE)
  )
))
