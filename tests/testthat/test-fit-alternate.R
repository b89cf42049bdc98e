# The loop on a fit that is its own factors, with `propose(noise)` for the reading.
rounds_of <- function(propose, tolerance = 0.05, max_rounds = 30, count = 100, ...) {
  refits <- 0
  refit <- function(noise, fit) {
    refits <<- refits + 1
    noise
  }
  result <- alternate(rep(1, count), rep(1, count), propose, refit, tolerance, max_rounds, ...)
  c(result, list(refits = refits))
}

test_that("factors settle by their root mean square", {
  refits <- function(logs) rounds_of(function(noise) 7 * exp(logs))$refits
  expect_identical(refits(rep(c(0.049, -0.049), 50)), 0)
  expect_identical(refits(rep(c(0.051, -0.051), 50)), 1)
  held_out <- rounds_of(function(noise) exp(c(9, rep(0, 99))), frequency = c(0, rep(1, 99)))
  expect_identical(held_out$refits, 0)
})

test_that("a factor that swings is damped, and one that closes in is not", {
  swinging <- rounds_of(function(noise) exp(c(2, -2)) / noise, count = 2)
  expect_equal(log(swinging$noise), c(1, -1))
  expect_identical(swinging$refits, 2)
  after_two <- function(power) {
    log(rounds_of(function(noise) exp(c(2, -2)) / noise^power, 0, 2, 2)$noise)
  }
  expect_equal(after_two(0.45), c(1.1, -1.1))
  expect_equal(after_two(0.55), c(1.45, -1.45))
  expect_equal(after_two(-0.9), c(3.8, -3.8))
})

test_that("the loop says when it ran out of rounds, or gave up", {
  drifting <- rounds_of(function(noise) noise * 1:100, max_rounds = 3)
  expect_identical(drifting[c("settled", "refits")], list(settled = FALSE, refits = 3))
  expect_identical(
    rounds_of(function(noise) NULL)[c("settled", "refits")], list(settled = FALSE, refits = 0)
  )
})

test_that("the rounds end at the third in which components rest on a few rows", {
  problem <- with_gram(problem_of(small_data()), 1)
  rounds <- function(spiked) {
    count <- 0
    read <- function(problem, fit) {
      count <<- count + 1
      list(spiked = spiked[[count]], obs_noise = (1:80)^(count / 9))
    }
    even <- function(obs_noise) even_observations(problem, obs_noise, 1)
    with_stand_ins(even_and_fit, read_observations = read)(problem, 1, NULL, even, 0.01, 0, 6)
    count
  }
  expect_identical(c(rounds(rep(TRUE, 6)), rounds(1:6 %% 2 == 1), rounds(1:6 < 3)), c(3, 5, 6))
})

test_that("a row that is held out keeps its factor", {
  held_out <- rounds_of(function(noise) exp(c(9, 1, -1)), count = 3, frequency = c(0, 1, 1))
  expect_equal(log(held_out$noise), c(0, 1, -1))
})
