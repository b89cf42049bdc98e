named_tensor <- function(omega = 1) {
  sim <- withr::with_seed(1, simulate_tensor(c(20, 12, 9), c(80, 30), omega))
  dimnames(sim$x) <- list(who = LETTERS[1:20], what = letters[1:12], when = month.abb[1:9])
  sim
}

test_that("a fifth of the cells missing costs little", {
  for (method in c("deflated", "separable")) {
    sim <- withr::with_seed(1, simulate_tensor(rep(50, 3), c(6, 1, 1) * 50^0.75, 2))
    error <- function(x) sqrt(sum((fitted(dhpca_tensor(x, c(3, 3, 3), method)) - sim$signal)^2))
    expect_lt(error(with_holes(sim$x, 0.2, 9)), 1.4 * error(sim$x))
  }
  exact <- named_tensor(0)
  fit <- dhpca_tensor(with_holes(exact$x, 0.3, 9), c(2, 2, 2))
  expect_equal(fitted(fit), exact$x, tolerance = 1e-8)
  expect_output(print(fit), "cells\\s+missing")
  exact$x[, "c", ] <- NA
  expect_dhpca_error(dhpca_tensor(exact$x, c(2, 2, 2)), "missing", "mode 2.*`c`")
})

test_that("scores keep the distances between slices, fitted or new", {
  x <- named_tensor()$x
  for (method in c("deflated", "separable")) {
    fit <- dhpca_tensor(x, c(2, 2, 2), method)
    for (mode in 1:3) {
      scores <- predict(fit, mode = mode)
      expect_equal(c(dist(scores)), c(dist(tensor_unfold(fitted(fit), mode))))
      expect_equal(predict(fit, x, mode), scores, tolerance = 1e-5)
    }
    expect_equal(predict(fit, x[20:1, , "Mar"], "when")[1, ], scores["Mar", ], tolerance = 1e-5)
    expect_equal(predict(fit, with_holes(fitted(fit), 0.3), 3), scores)
    expect_equal(residuals(fit, x[, 12:1, ]) + fitted(fit), x)
  }
  expect_dhpca_error(predict(fit, x[, -2, ]), "variables", "Mode 2.*`b`")
  expect_dhpca_error(predict(fit, mode = 4), "argument", "1 to 3")
  expect_dhpca_error(residuals(fit), "argument", "no data")
  skip_if_not_installed("generics")
  table <- generics::tidy(fit)
  expect_equal(table$value[table$mode == "when" & table$level == "Mar"], c(fit$factors$when[3, ]),
               ignore_attr = TRUE)
})

test_that("a mode left whole gives Tucker-2", {
  x <- named_tensor()$x
  for (method in c("separable", "deflated")) {
    fit <- dhpca_tensor(x, c(20, 2, 2), method)
    expect_equal(fit$factors$who, diag(20), ignore_attr = TRUE)
    expect_identical(dim(predict(fit)), c(20L, 4L))
  }
  # At the optimum each factor leads the sum over slices of what the other one keeps.
  kept <- Reduce(`+`, lapply(1:20, function(i) tcrossprod(x[i, , ] %*% fit$factors$when)))
  expect_lt(subspace_error(fit$factors$what, eigen(kept)$vectors[, 1:2]), 1e-5)
  expect_equal(fit$core[7, , ], unname(t(fit$factors$what) %*% x[7, , ] %*% fit$factors$when))
})

test_that("a long mode left whole is not held as a square matrix", {
  withr::local_options(dhpca.max_memory = 5e7)
  x <- withr::with_seed(1, simulate_tensor(c(4000, 6, 5), c(200, 90), 1)$x)
  for (method in c("deflated", "separable")) {
    fit <- dhpca_tensor(x, c(4000, 2, 2), method)
    expect_lt(object.size(fit), 2 * object.size(x))
    expect_equal(predict(fit, x), predict(fit), tolerance = 1e-5)
  }
  fit <- dhpca_tensor(x, c(4000, 2, 2))
  projectors <- lapply(fit$factors[-1], tcrossprod)
  expect_equal(
    fitted(fit)[7, , ], projectors[[1]] %*% x[7, , ] %*% projectors[[2]], ignore_attr = TRUE
  )
  expect_equal(fit$factors[[1]][2:3, c("PC3", "PC4")], rbind(0, 1:0), ignore_attr = TRUE)
  expect_equal(as.matrix(new_identity(3)), diag(3))
  expect_output(print(fit$factors), "identity matrix of order 4,000")
  expect_identical(summary(fit)$moved[[1]], 0)
  expect_identical(dim(predict(fit, x[, , 1], 3)), c(1L, 2L))
  skip_if_not_installed("generics")
  expect_identical(nrow(generics::tidy(fit)), 4022L)
})

test_that("no pattern of holes is filled much worse than by the mean", {
  withr::local_seed(2)
  # Like counts of flights: few pairs of the first two modes are used, and those in every slice.
  routes <- matrix(rexp(960) * (runif(960) < outer(rbeta(16, 1, 2), rbeta(60, 1, 1))), 16)
  x <- log1p(array(rpois(960 * 8, 100 * routes), c(16, 60, 8)))
  patterns <- list(
    array(runif(960) < 0.1, dim(x)), array(runif(960) < 0.4, dim(x)), runif(length(x)) < 0.8,
    array(outer(1:16 <= 6, 1:60 <= 30) > 0, dim(x))
  )
  for (gone in patterns) {
    fill <- fitted(quietly(dhpca_tensor(replace(x, gone, NA), c(5, 5, 2))))[gone]
    expect_lt(sqrt(mean((fill - x[gone])^2) / mean((mean(x[!gone]) - x[gone])^2)), 1.15)
    expect_lt(max(abs(fill)), 1.5 * max(x))
  }
})

test_that("one slice, no slice and slices of the scaled mode are predicted as the fitted ones", {
  x <- named_tensor()$x
  fit <- dhpca_tensor(x, c(2, 2, 2), scale = "what")
  expect_equal(predict(fit, x[, 1:3, ], "what"), predict(fit, mode = 2)[1:3, ], tolerance = 1e-5)
  expect_equal(predict(fit, x, "what", type = "signal"), fitted(fit), tolerance = 1e-5)
  expect_equal(dim(predict(fit, x[0, , ])), c(0, 2))
  expected <- residuals(fit, x)
  expect_equal(residuals(fit, x["C", , ]), expected["C", , ], tolerance = 1e-4)
  expect_equal(residuals(fit, x[, , "Mar"]), expected[, , "Mar"], tolerance = 1e-4)
  expect_equal(residuals(fit, unname(x[1:5, , ])), unname(expected[1:5, , ]), tolerance = 1e-4)
  skip_if_not_installed("generics")
  scores <- generics::tidy(fit, "scores")
  expect_equal(scores$value[scores$mode == "when"], c(t(predict(fit, mode = "when"))))
})
