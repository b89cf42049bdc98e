engine_of <- function(kernel, threads = 2L) list(kernel = kernel, threads = threads)

# A view with every transformation, and the matrix that it stands for.
random_view <- function(n_obs, n_vars, storage) {
  x <- matrix(round(rnorm(n_obs * n_vars, 1, 2)), n_obs)
  stored <- if (storage$variables == "rows") t(x) else x
  if (storage$type == "integer") storage.mode(stored) <- "integer"
  if (storage$type == "sparse") stored <- Matrix::Matrix(stored, sparse = TRUE, doDiag = FALSE)
  view <- revise(
    as_input(stored, storage$variables)$view,
    center = rnorm(n_vars), multiplier = runif(n_vars), obs_weight = runif(n_obs)
  )
  list(view = view, stored = x, x = t((t(x) - view$center) * view$multiplier) * view$obs_weight)
}

test_that("every kernel matches R at the edges of every tile, panel and block", {
  skip_if_not_installed("Matrix")
  withr::local_seed(1)
  shapes <- rbind(
    cbind(sample(c(1:9, 15:17, 255:257, 383:385, 769, 1030), 26, TRUE), 1:26),
    cbind(c(7, 40, 770, 9, 400, 30), c(95, 96, 97, 480, 481, 515)),
    # Long enough for the threads to share the long side, when the variables are in rows.
    cbind(c(4096, 4103), c(3, 21))
  )
  storages <- expand.grid(
    variables = c("columns", "rows"), type = c("double", "integer", "sparse"),
    stringsAsFactors = FALSE
  )
  for (i in seq_len(nrow(shapes))) {
    for (j in c(1, 2, 3 + i %% 4)) {
      case <- random_view(shapes[i, 1], shapes[i, 2], storages[j, ])
      x <- case$x
      right <- matrix(rnorm(ncol(x) * (1 + i %% 11)), ncol(x))
      left <- x %*% right
      expected <- list(
        crossprod(x), left, crossprod(x, left), colSums(x^2), rowSums(x^2), colMeans(case$stored)
      )
      for (kernel in all_kernels()) {
        engine <- engine_of(kernel)
        gram <- view_gram(case$view, engine)
        actual <- list(
          gram$off_diagonal + diag(gram$diagonal, ncol(x)),
          view_multiply(case$view, right, engine), view_cross(case$view, left, engine),
          view_squares(case$view, engine), view_squares(case$view, engine, FALSE),
          summarise_input(case, engine)$mean
        )
        # all.equal() is far quicker than testthat's comparison of large matrices.
        expect_identical(all.equal(expected, actual, tolerance = 1e-11), TRUE)
      }
    }
  }
})

test_that("short results of a long pass match R, with the same bits on any number of threads", {
  withr::local_seed(1)
  for (n_obs in c(5, 8, 61)) {
    case <- random_view(n_obs, 20011, list(variables = "columns", type = "double"))
    thin <- matrix(rnorm(3 * 20011), ncol = 3)
    for (kernel in all_kernels()) {
      pass <- view_pass(case$view, thin, engine_of(kernel), per_variable = FALSE)
      expect_equal(pass, list(product = case$x %*% thin, squares = rowSums(case$x^2)))
      expect_identical(view_pass(case$view, thin, engine_of(kernel, 1L), FALSE), pass)
    }
  }
})

test_that("scaled rows go to their places, with zeros between", {
  expected <- rbind(0, c(2, 12), 0, c(12, 48), 0)
  expect_identical(
    scale_cells(matrix(1:4 + 0, 2), c(1, 3), c(2, 4), places = c(2L, 4L), size = 5), expected
  )
})

test_that("every mode of a tensor is read in place", {
  x <- withr::with_seed(1, array(rnorm(3 * 17 * 9 * 26), c(3, 17, 9, 26)))
  for (kernel in all_kernels()) {
    for (mode in 1:4) {
      gram <- view_gram(mode_view(x, mode), engine_of(kernel))
      expect_equal(gram$off_diagonal + diag(gram$diagonal), tcrossprod(tensor_unfold(x, mode)))
    }
  }
})

test_that("the dense solver matches eigen() on both sides of its own reduction", {
  withr::local_seed(1)
  for (size in c(2:5, 31:33)) {
    covmat <- crossprod(matrix(rnorm(2 * size^2), ncol = size))
    fit <- dhpca(covmat = covmat, rank = size, method = "svd")
    expect_equal(fit$sdev^2, eigen(covmat)$values, tolerance = 1e-12)
    expect_equal(tcrossprod(fit$loadings), covmat, tolerance = 1e-12)
  }
})

test_that("each row's system is that of plain R in every kernel", {
  withr::local_seed(1)
  for (kernel in native_machine()$kernels) {
    for (case in list(c(1, 3, 2), c(3, 70, 9), c(12, 150, 140), c(60, 300, 70))) {
      rank <- case[[1]]
      x <- matrix(rnorm(case[[2]] * case[[3]]), case[[2]])
      x[, -1][runif(length(x[, -1])) < runif(nrow(x))] <- NA
      x[1, 2] <- NA
      engine <- list(kernel = kernel, threads = 2L)
      holes <- holes_of(as_input(x), engine)
      basis <- matrix(rnorm(ncol(x) * rank), ncol(x))
      regress <- function(engine) {
        regress_observations(replace(x, is.na(x), 0) %*% basis, basis, holes, engine, seq_len(rank))
      }
      solved <- regress(engine)
      plain <- lapply(seq_len(nrow(x)), function(i) {
        seen <- basis[!is.na(x[i, ]), , drop = FALSE]
        inverse <- solve(crossprod(seen) + diag(seq_len(rank), rank))
        evidence <- crossprod(seen, na.omit(x[i, ]))
        mean <- drop(inverse %*% evidence)
        list(mean = mean, log = -log(det(inverse)), explained = sum(mean * evidence))
      })
      expect_equal(solved$solutions, do.call(rbind, lapply(plain, `[[`, "mean")))
      expect_equal(solved$log_determinants, vapply(plain, `[[`, 0, "log"))
      expect_equal(solved$explained, vapply(plain, `[[`, 0, "explained"))
      expect_identical(regress(list(kernel = kernel, threads = 1L)), solved)
    }
  }
  expect_true(all(is.nan(invert_system(diag(c(1, -1)), c(0, 0), engine)$inverse)))
})

test_that("a numeric matrix is not copied, in either orientation", {
  x <- withr::with_seed(1, simulate_factor(20000, 100, c(90, 30), 1)$x)
  y <- t(x)
  # A first call also loads the package's functions into R's heap.
  dhpca(x[1:2000, ], 2, scale = TRUE)
  expect_lt(peak_bytes(dhpca(x, 2, scale = TRUE)), 8 * length(x) / 3)
  expect_lt(peak_bytes(dhpca(y, 2, variables = "rows")), 8 * length(x) / 3)
})

test_that("the median is R's, with ties, infinite values and none", {
  withr::local_seed(1)
  for (n in c(1:9, 100, 1001)) {
    for (x in list(rnorm(n), rbinom(n, 2, 0.3) + 0, as.double(n:1), c(Inf, rep(2, n)))) {
      expect_equal(c(quick_median(x), quick_median(x, 0)), c(median(x), median(x[x > 0])))
    }
  }
  expect_identical(c(quick_median(numeric()), quick_median(c(1, NaN, 2))), c(NA_real_, NA_real_))
})
