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

test_that("the evidence is shown, and a close call as one", {
  selection <- function(spectrum) new_selection(2L, spectrum, 2, 20L, FALSE, FALSE, "distinct")
  clear <- selection(c(9, 5, 1.9, 1.85))
  expect_equal(clear$margin, 2 / 1.9)
  expect_output(print(clear), "rest.\\s+Whitened.*threshold of 2.*4.5 +2.5 +0.95")
  expect_output(print(selection(c(9, 2.1, 1, 1))), "close\\s+call")
  expect_output(print(selection(c(9, 5, 1.9, 1))), "close\\s+call")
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

test_that("the threshold is 1.33 times an edge that is extrapolated from twenty places down", {
  spectrum <- function(edge, count = 60) edge - 0.05 * (seq_len(count) - 1)^(2 / 3)
  expect_equal(spectrum_threshold(spectrum(3), 0, 2.1, 2), 1.33 * 3)
  expect_equal(spectrum_threshold(replace(spectrum(3), -c(21, 41), NA), 0, 2.1, 2), 1.33 * 3)
  expect_equal(spectrum_threshold(c(rep(9, 25), spectrum(3)), 25, 2.1, 2), 1.33 * 3)
  expect_equal(spectrum_threshold(spectrum(2.21), 0, 2.1, 2), 1.33 * 2.21)
  expect_equal(spectrum_threshold(spectrum(2.19), 0, 2.1, 2), 2.1)
  expect_equal(spectrum_threshold(spectrum(3, 9), 0, 2.1, 2), 1.33 * 3)
  expect_equal(spectrum_threshold(spectrum(3, 8), 0, 2.1, 2), 2.1)
  expect_equal(
    spectrum_threshold(c(rep(5, 8), -1), 0, 2.1, 2), 1.33 * 5 * (1 + 1 / (2^(2 / 3) - 1))
  )
})

test_that("with few variables the threshold follows the level of the bulk", {
  level <- function(middle, n_vars = 8, dof = 70) {
    bulk_level(c(9, 3, 2, 1, middle, 0, 0, 0), 1, n_vars, dof)
  }
  expect_equal(level(0.87), 0.87 / (1 - 1 / 30) * 1.02)
  expect_identical(c(level(0.3), level(1), level(0.3, 9), level(0.3, dof = 7)), c(0.8, 1, 1, 1))
  expect_identical(sapply(3:4, function(rank) bulk_level(rep(0.1, 8), rank, 8, 70)), c(0.8, 1))
  whitened <- list(problem = list(active = 1:12, dof = 99), rank = 3)
  expect_equal(white_threshold(whitened), noise_edge(96, 7))
  expect_equal(
    white_threshold(list(problem = list(active = 1:3, dof = 1), rank = 1)), noise_edge(1, 1)
  )
})

test_that("a spectrum of one value is still read", {
  whitened <- whitened_start(with_gram(problem_of(small_data()), 1), 1)
  first <- function(count) whitened_spectrum(whitened, count)$spectrum[[1]]
  expect_equal(first(1), first(5))
})

test_that("the spectrum is read two windows past the rank or a cliff, and on along a plateau", {
  read <- function(spectrum, rank) {
    counts <- numeric()
    given <- function(whitened, count) {
      counts <<- c(counts, count)
      list(spectrum = spectrum[seq_len(count)], rounding = 0)
    }
    whitened <- list(problem = list(active = 1:1000, dof = 1e5), rank = rank)
    reading <- with_stand_ins(read_distinct, whitened_spectrum = given)(whitened)
    c(counts, found = reading$count)
  }
  steps <- function(...) rep(c(90, 1), c(..., 1000))
  expect_equal(read(steps(3), 3), c(41, found = 3))
  expect_equal(read(steps(3), 25), c(46, found = 3))
  expect_equal(read(steps(30), 0), c(41, 71, found = 30))
  expect_equal(read(steps(900), 1), c(41, 82, 164, 328, 400, found = 0))
  # At rank 0 the first value need only pass white noise, though the rest are level with it.
  expect_equal(read(rep(c(2, 1.2, 1), c(1, 1, 999)), 0), c(41, found = 1))
  expect_equal(read(c(1.7, rep(1.5, 999)), 0)[["found"]], 1)
  expect_equal(read(rep(1, 999), 0), c(41, found = 0))
})

test_that("removed components lead the spectrum, in units of the median noise", {
  whitened <- whitened_start(with_gram(problem_of(standard(1e9)$x[, 1:20]), 3), 3)
  spectrum <- whitened_spectrum(whitened, 5)$spectrum
  expect_length(spectrum, 5)
  doubled <- revise(whitened, fit = revise(whitened$fit, noise = 2 * whitened$fit$noise))
  expect_equal(whitened_spectrum(doubled, 5)$spectrum / spectrum, rep(0.5, 5))
  whitened$problem$exhausted <- TRUE
  expect_identical(whitened_spectrum(whitened, 5)$spectrum[-1], numeric(4))
})
