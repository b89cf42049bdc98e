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

test_that("components within a factor of 30 join the fit together, and rounding is told", {
  raised <- function(spectrum, noise = 1) {
    ranks <- integer()
    fit_at <- function(problem, rank, last) {
      ranks <<- c(ranks, rank)
      list(fit = list(noise = noise, rounding = 1e-4), problem = list(exhausted = FALSE))
    }
    read <- function(whitened) list(spectrum = spectrum, count = 3)
    reading <- with_stand_ins(raise_rank, fit_for_rank = fit_at)(NULL, 9, read)
    list(ranks = ranks, at_rounding = reading$at_rounding)
  }
  expect_equal(raised(c(300, 10.1, 9.9))$ranks, c(0, 2, 3))
  expect_identical(
    c(raised(3:1, 0.0199)$at_rounding, raised(3:1, 0.0201)$at_rounding), c(TRUE, FALSE)
  )
})

test_that("each rank evens its rows once, with an operator for four more eigenvalues", {
  x <- small_data()
  expect_length(quietly(detect(x))$spectrum, 2 + 4)
  problem <- problem_of(with_holes(x, 0.1))
  expect_identical(calls_to("with_gram", fit_for_rank, problem, 2L, NULL)[[1]]$rank, 6L)
  call <- calls_to("even_and_fit", fit_for_rank, problem, 2L, NULL)[[1]]
  expect_identical(call$max_rounds, 1)
  expect_identical(calls_to("even_observations", call$even, 1:80)[[1]]$rank, 6L)
})
