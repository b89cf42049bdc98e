skip_if_not_installed("HDF5Array")

# With the variables in rows, and read in several blocks.
on_disk <- function(x, envir = parent.frame()) {
  withr::local_options(dhpca.max_memory = 32 * length(x), .local_envir = envir)
  file <- withr::local_tempfile(fileext = ".h5", .local_envir = envir)
  HDF5Array::writeHDF5Array(t(x), file, "x", chunkdim = c(ncol(x), 30), with.dimnames = TRUE)
}

test_that("data on disk gives the fit in memory, scores included", {
  x <- small_data(n_obs = 300)
  disk <- on_disk(x)
  expect_gt(length(as_input(disk, "rows")$view$blocks), 3)
  for (method in c("deflated", "ml", "separable")) {
    expected <- dhpca(x, 2, method, scale = TRUE, weights = 1:300)
    fit <- dhpca(disk, 2, method, scale = TRUE, weights = 1:300, variables = "rows")
    expect_same_fit(fit, expected)
  }
  expect_equal(predict(fit, disk[12:1, ]), fit$x)
  expect_equal(select_rank(DelayedArray::t(disk)), select_rank(x))
  expect_equal(dhpca_moments(disk, variables = "rows"), dhpca_moments(x))
  control <- dhpca_control(solver = "matrix_free")
  expect_dhpca_error(dhpca(disk, 1, control = control), "argument", "in memory")
})

test_that("missing cells, blanks, counts and a huge mean are read alike", {
  x <- small_data(n_obs = 300)
  holed <- cbind(x + 1e8, gap = NA)
  holed[1:100, 2] <- holed[150, ] <- NA
  expected <- quietly(dhpca(holed, 2))
  counts <- round(abs(x))
  counted <- dhpca(counts, 2, counts = TRUE)
  expect_same_fit(quietly(dhpca(on_disk(holed), 2, variables = "rows")), expected, 1e-5)
  expect_same_fit(dhpca(on_disk(counts), 2, variables = "rows", counts = TRUE), counted)
})

test_that("a plain fit reads the data three times", {
  disk <- on_disk(small_data(n_obs = 300))
  withr::local_options(dhpca.progress_interval = 0)
  reports <- capture_messages(
    dhpca(disk, 2, variables = "rows", control = dhpca_control(progress = TRUE))
  )
  expect_length(grep("reading the data, 0%", rle(sub(" [(].*", "", reports))$values), 3)
})

test_that("a long fit keeps as many blocks as the one budget of its process holds", {
  x <- with_holes(small_data(n_obs = 3000), 0.1)
  cells_read <- 0
  where <- new.env()
  counted <- methods::setClass("CountedSeed", list(cells = "matrix"), where = where)
  methods::setMethod("dim", "CountedSeed", function(x) dim(x@cells), where = where)
  methods::setMethod(DelayedArray::extract_array, "CountedSeed", where = where, function(x, index) {
    cells <- DelayedArray::extract_array(x@cells, index)
    cells_read <<- cells_read + length(cells)
    cells
  })
  withr::local_options(dhpca.max_memory = 2 * 8 * length(x))
  new_disk <- function() as_input(DelayedArray::DelayedArray(counted(cells = unname(x))))$view
  passes <- function(view) {
    force(view)
    cells_read <<- 0
    for (pass in 1:25) squares <- view_squares(view, quiet_engine(), per_variable = FALSE)
    expect_equal(squares, unname(rowSums(x^2)))
    cells_read / length(x)
  }
  first <- new_disk()
  expect_equal(passes(first), 5 + 20 / 2, tolerance = 0.1)
  expect_equal(passes(new_disk()), 25, tolerance = 0.1)
  rm(first)
  expect_equal(passes(new_disk()), 5 + 20 / 2, tolerance = 0.1)
  withr::local_options(dhpca.block_memory = 8 * length(x), dhpca.max_memory = NULL)
  expect_equal(passes(new_disk()), 5)
  withr::with_options(list(dhpca.block_memory = "1 GB"), {
    expect_dhpca_error(new_disk(), "argument", "dhpca.block_memory")
  })
  withr::local_options(dhpca.block_memory = NULL)
  cells_read <- 0
  fit <- dhpca(DelayedArray::DelayedArray(counted(cells = unname(x))), 2, "separable")
  expect_lt(cells_read / length(x), 6)
  expect_same_fit(fit, dhpca(unname(x), 2, "separable"), 1e-6)
})

test_that("a ResidualMatrix of sparse data gives the fit to its cells, without reading them", {
  skip_if_not_installed("ResidualMatrix")
  withr::local_seed(1)
  batch <- gl(3, 100)
  rates <- exp(matrix(rnorm(900), 300) %*% matrix(rnorm(1560) / 2, 3) - 1) * as.integer(batch)
  sparse <- Matrix::Matrix(cbind(0, matrix(log1p(rpois(length(rates), rates)), 300)), sparse = TRUE)
  design <- model.matrix(~ batch + runif(300))
  free <- dhpca_control(solver = "matrix_free")
  for (keep in list(NULL, c(1, 4))) {
    residuals <- ResidualMatrix::ResidualMatrix(sparse, design, keep = keep)
    cells <- as.matrix(residuals)
    dense <- ResidualMatrix::ResidualMatrix(as.matrix(sparse), design, keep = keep)
    expect_equal(dhpca(residuals, 3)$rotation, dhpca(cells, 3)$rotation, tolerance = 1e-5)
    for (method in c("deflated", "ml", "separable")) {
      expected <- quietly(dhpca(dense, 3, method, weights = 1:300))
      fit <- quietly(dhpca(residuals, 3, method, weights = 1:300, control = free))
      expect_same_fit(fit, expected, 1e-5)
    }
    turned <- DelayedArray::t(residuals[, -1])
    expect_same_fit(
      dhpca(turned, 3, scale = TRUE, variables = "rows"), dhpca(dense[, -1], 3, scale = TRUE), 1e-5
    )
    expect_same_fit(dhpca(turned, 3, control = free), dhpca(t(cells[, -1]), 3), 1e-5)
  }
  # Beside such a batch effect, sums of squares would lose the rest to rounding.
  sparse[, 2] <- sparse[, 2] + 1e9 * (batch == 2)
  residuals <- ResidualMatrix::ResidualMatrix(sparse, design)
  expected <- dhpca(as.matrix(residuals), 3)
  expect_equal(dhpca(residuals, 3)$rotation, expected$rotation, tolerance = 1e-5)
})

test_that("the residuals of a design are a sample with that many fewer rows", {
  skip_if_not_installed("ResidualMatrix")
  withr::local_seed(1)
  x <- matrix(rnorm(400), 200) %*% matrix(rnorm(24), 2) + rnorm(2400)
  design <- model.matrix(~ gl(100, 2))
  residuals <- ResidualMatrix::ResidualMatrix(x, design)
  covariance <- crossprod(qr.resid(qr(design), x)) / 100
  for (scale in c(FALSE, TRUE)) {
    fit <- dhpca(residuals, 2, "ml", scale = scale)
    expected <- dhpca(covmat = covariance, n_obs = 101, rank = 2, method = "ml", scale = scale)
    fields <- c("sdev", "noise_var", "n_obs")
    expect_equal(fit[fields], expected[fields], tolerance = 1e-5, ignore_attr = TRUE)
    p_value <- summary(expected)$statistics$p.value
    expect_equal(summary(fit)$statistics$p.value, p_value, tolerance = 1e-4)
  }
  separable <- dhpca(residuals, 2, "separable")
  expect_equal(mean(separable$noise_var), 1, tolerance = 0.1)
  expect_equal(separable$sdev, dhpca(residuals, 2, "ml")$sdev, tolerance = 0.05)
  wide <- matrix(rnorm(120), 60) %*% matrix(rnorm(600), 2) + rnorm(18000)
  wide <- ResidualMatrix::ResidualMatrix(wide, model.matrix(~ gl(30, 2)))
  expect_identical(select_rank(wide, rule = "detectable")$rank, 2L)
})

test_that("a variable that is constant in some rows of a ResidualMatrix is constant in their fit", {
  skip_if_not_installed("ResidualMatrix")
  withr::local_seed(1)
  draw <- Matrix::rsparsematrix
  sparse <- draw(200, 3, 0.5) %*% draw(3, 60, 0.7) + draw(200, 60, 0.3)
  sparse[1:100, 7] <- 0
  residuals <- ResidualMatrix::ResidualMatrix(sparse, cbind(rep(1, 200)))
  weights <- as.numeric(1:200 %in% 11:100)
  for (method in c("ml", "separable")) {
    expected <- quietly(dhpca(as.matrix(residuals[11:100, ]), 3, method))
    fit <- quietly(dhpca(residuals[11:100, ], 3, method, control = list(solver = "matrix_free")))
    expect_same_fit(fit, expected, 1e-4)
    weighted <- quietly(dhpca(residuals, 3, method, weights = weights))
    expect_same_fit(weighted, expected, 1e-4, without_scores)
    # In the first row the constant is off by rounding.
    both <- lapply(list(residuals[1:100, ], as.matrix(residuals[1:100, ])), function(x) {
      quietly(dhpca(x, 3, method))
    })
    expect_same_fit(both[[1]], both[[2]], 1e-4)
  }
})

test_that("an empty file, and a container of assays, get their own errors", {
  empty <- HDF5Array::writeHDF5Array(matrix(0, 0, 5), withr::local_tempfile(fileext = ".h5"))
  expect_dhpca_error(dhpca(empty, 1), "size", "holds no data")
  expect_dhpca_error(select_rank(empty), "size", "holds no data")
  expect_identical(dhpca_moments(empty)$n_obs, 0)
  skip_if_not_installed("SummarizedExperiment")
  container <- SummarizedExperiment::SummarizedExperiment(list(counts = t(small_data())))
  expect_dhpca_error(dhpca(container, 2), "type", "`assay\\(x\\)`.*\"rows\"")
})
