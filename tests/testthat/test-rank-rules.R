detect <- function(...) select_rank(..., rule = "detectable")

test_that("the rank is found from kappa 1 to 1e12", {
  for (kappa in c(1, 100, 1e4, 1e12)) {
    expect_identical(
      sapply(1:4, function(seed) detect(standard(kappa, seed = seed)$x)$rank), rep(3L, 4)
    )
    expect_identical(detect(standard(kappa, omega = 0)$x)$rank, 3L)
  }
  expect_identical(detect(standard(1e12, weakest = c(1e6, 1))$x)$rank, 3L)
})

test_that("noise that varies by observation, and wide data, do not inflate it", {
  withr::local_seed(1)
  expect_identical(replicate(5, detect(simulate_poisson(1000, 100, 10)$x)$rank), rep(3L, 5))
  expect_identical(detect(simulate_factor(60, 3000, c(900, 90), 1)$x)$rank, 2L)
})

test_that("pure noise has rank 0, and says so", {
  for (seed in 1:4) {
    x <- standard(1, strength = 0, seed = seed)$x
    expect_message(chosen <- detect(x), "No component", class = "dhpca_message_rank")
    expect_identical(chosen$rank, 0L)
  }
  expect_dhpca_error(dhpca(x, rule = "detectable"), "rank", "No component")
})

test_that("the edge is passed by about 1% of white noise", {
  largest <- withr::with_seed(1, replicate(1000, norm(matrix(rnorm(1200), 60), "2")^2 / 60))
  expect_lt(mean(largest > noise_edge(60, 20)), 0.02)
  expect_gt(mean(largest > 0.93 * noise_edge(60, 20)), 0.02)
})

rank_of <- function(...) quietly(select_rank(...))$rank

test_that("the rank is found from pure noise to kappa 1e12, and under correlated noise", {
  for (seed in 1:3) {
    expect_identical(rank_of(standard(1, strength = 0, seed = seed)$x), 0L)
    for (kappa in c(1, 100, 1e4, 1e6, 1e12)) {
      expect_identical(rank_of(standard(kappa, seed = seed)$x), 3L)
    }
    for (rho in c(0.3, 0.5)) expect_identical(rank_of(correlated(rho, seed)), 3L)
    expect_identical(rank_of(two_way(row_noises$bad_rows, seed = seed)$x), 3L)
    expect_identical(rank_of(withr::with_seed(seed, simulate_poisson(1000, 100, 10)$x)), 3L)
  }
  expect_identical(rank_of(standard(10, omega = 0)$x), 3L)
  expect_gt(rank_of(correlated(0.3, 1), max_rank = 8, rule = "detectable"), 3)
})

test_that("many equal components are not taken for noise", {
  withr::local_seed(1)
  x <- simulate_lowrank(1000, 200, rep(80, 50), 1)$x
  expect_identical(rank_of(x, max_rank = 60), 50L)
  expect_message(capped <- select_rank(x), "Raise `max_rank`")
  expect_true(capped$rank == 20 && capped$at_limit)
  x <- simulate_lowrank(1000, 100, rep(60, 30), 1)$x
  expect_identical(quietly(dhpca(x, max_rank = 40))$rank, 30L)
  x <- simulate_lowrank(1000, 200, c(8000, 800, rep(80, 50)), 1)$x
  expect_identical(rank_of(x, max_rank = 60), 52L)
})

test_that("a short questionnaire shows its three factors", {
  withr::local_seed(1)
  expect_gte(sum(replicate(20, rank_of(questionnaire(), scale = TRUE)) == 3), 18)
})

test_that("real data gets its known rank, whatever the cap, the units, the order or a stray NA", {
  expect_identical(rank_of(covmat = Harman74.cor), 4L)
  skip_if_not_installed("psych")
  x <- as.matrix(na.omit(psych::bfi[1:25]))
  chosen <- select_rank(x)
  expect_true(chosen$rank %in% 5:6)
  same <- list(t(t(x) * 10^seq(-6, 6, length.out = 25)), x[rev(seq_len(nrow(x))), ])
  for (data in same) expect_equal(select_rank(data)$spectrum, chosen$spectrum, tolerance = 1e-3)
  expect_identical(select_rank(x, 6)$spectrum, chosen$spectrum)
  expect_identical(rank_of(replace(x, 1, NA)), chosen$rank)
})

test_that("a rank under max_rank does not depend on it, though a count on the way passes it", {
  withr::local_seed(1)
  for (draw in 1:4) {
    x <- simulate_lowrank(300, 200, 400 / (1:40)^runif(1, 0.5, 1), 1)$x
    free <- rank_of(x, max_rank = 100)
    for (cap in c(2, free - 1, free, free + 3)) expect_equal(
      rank_of(x, max_rank = cap), min(cap, free)
    )
  }
})

test_that("the threshold follows an edge that correlated noise has raised", {
  x <- correlated(0.5, 1)
  chosen <- quietly(select_rank(x))
  # The largest eigenvalue of the noise alone, in its own units.
  edge <- eigen(cor(x - standard(10)$signal))$values[[1]]
  expect_gt(chosen$edge, edge)
  expect_lt(chosen$edge, 2 * edge)
  expect_lt(quietly(select_rank(standard(10)$x))$edge, 1.1 * (1 + sqrt(100 / 1000))^2)
})

test_that("a dominant component leads the spectrum, and leaves the rest as it was", {
  spectrum <- function(kappa) quietly(select_rank(standard(kappa)$x))$spectrum[1:6]
  ratio <- spectrum(1e10) / spectrum(1e3)
  expect_equal(ratio[-1], rep(1, 5), tolerance = 0.02)
  expect_equal(log10(ratio[[1]]), 14, tolerance = 0.05)
})

test_that("a component that the fill has taken in does not confirm itself", {
  skip_if_not_installed("psych")
  answers <- as.matrix(psych::bfi[1:25])
  ranks <- sapply(1:4, function(seed) quietly(select_rank(with_holes(answers, 0.5, seed)))$rank)
  # Hiding cells cannot reveal components that the complete answers lack.
  expect_lte(mean(ranks), select_rank(answers)$rank)
  expect_gte(min(ranks), 3)
})

test_that("a huge component that misses some variables hides nothing from a rank or a likelihood", {
  sim <- standard(1, strength = 1.5)
  for (missed in c(1, 10)) {
    axis <- withr::with_seed(2, c(numeric(missed), rnorm(100 - missed)))
    for (kappa in 10^c(5, 7, 9)) {
      x <- sim$x + kappa / 10 * outer(withr::with_seed(3, rnorm(1000)), axis)
      for (rule in rank_rules) expect_identical(select_rank(x, rule = rule)$rank, 4L)
      for (method in c("ml", "separable")) {
        expect_lt(subspace_error(quietly(dhpca(x, 4, method)), cbind(axis, sim$u)), 0.22)
      }
    }
  }
})
