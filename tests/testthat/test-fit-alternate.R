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
  closing <- rounds_of(function(noise) exp(c(2, -2)) * sqrt(noise), 0, 2, 2)
  expect_equal(log(closing$noise), c(3, -3))
})

test_that("the loop says when it ran out of rounds, or gave up", {
  drifting <- rounds_of(function(noise) noise * 1:100, max_rounds = 3)
  expect_identical(drifting[c("settled", "refits")], list(settled = FALSE, refits = 3))
  expect_identical(
    rounds_of(function(noise) NULL)[c("settled", "refits")], list(settled = FALSE, refits = 0)
  )
})

test_that("a factor that jumps between two values has not settled, however far it is damped", {
  jumping <- rounds_of(function(noise) exp(c(1, -1) * if (noise[[1]] < 1.5) 1 else -1), count = 2)
  expect_false(jumping$settled)
})

test_that("a row that is held out keeps its factor", {
  held_out <- rounds_of(function(noise) exp(c(9, 1, -1)), count = 3, frequency = c(0, 1, 1))
  expect_equal(log(held_out$noise), c(0, 1, -1))
})
