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
    cbind(c(7, 40, 770, 9, 400, 30), c(95, 96, 97, 480, 481, 515))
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
        expect_equal(tolerance = 1e-11, expected = expected, list(
          gram$off_diagonal + diag(gram$diagonal, ncol(x)),
          view_multiply(case$view, right, engine), view_cross(case$view, left, engine),
          view_squares(case$view, engine), view_squares(case$view, engine, FALSE),
          summarise_input(case, engine)$mean
        ))
      }
    }
  }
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

test_that("small systems are solved and inverted", {
  factor <- withr::with_seed(1, matrix(rnorm(24), 6))
  system <- crossprod(factor)
  packed <- rbind(colSums(row_products(factor)), row_products(factor)[1, ])
  solved <- solve_systems(packed, rbind(1:4, 1:4) + 0, engine_of("portable"))
  expect_equal(solved$solutions[1, ], solve(system, 1:4))
  expect_equal(matrix(solved$inverses[1, triangle_positions(4)], 4), solve(system))
  expect_equal(solved$log_determinants[[1]], log(det(system)))
  expect_true(all(is.nan(solved$solutions[2, ])))
})

test_that("one thread and two give the same bits, every time", {
  x <- withr::with_seed(1, simulate_factor(3000, 500, c(900, 30), 1)$x)
  for (data in list(x, x[, 1:150])) {
    for (solver in c("iterative", "matrix_free")) {
      fits <- lapply(c(1, 2, 2), function(threads) {
        dhpca(data, 2, control = dhpca_control(solver = solver, threads = threads))
      })
      expect_identical(fits[[1]], fits[[2]])
      expect_identical(fits[[2]], fits[[3]])
    }
  }
})

test_that("the kernel is the widest, or a tuned BLAS where there is no vector kernel", {
  expect_identical(choose_kernel("auto", c("avx2", "portable"), "libopenblas.so"), "avx2")
  expect_identical(choose_kernel("auto", "portable", "libopenblas.so"), "blas")
  expect_identical(choose_kernel("auto", "portable", "libRblas.so"), "portable")
  withr::local_options(dhpca.kernel = "abacus")
  expect_dhpca_error(dhpca(mtcars, 1), "argument", "dhpca.kernel")
})

test_that("a numeric matrix is not copied, in either orientation", {
  x <- withr::with_seed(1, simulate_factor(20000, 100, c(90, 30), 1)$x)
  y <- t(x)
  expect_lt(peak_bytes(dhpca(x, 2, scale = TRUE)), 8 * length(x) / 3)
  expect_lt(peak_bytes(dhpca(y, 2, variables = "rows")), 8 * length(x) / 3)
})
