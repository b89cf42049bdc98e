moments_in_pieces <- function(x) {
  pieces <- list(1, 2:30, integer(), 31:80)
  do.call(c, lapply(pieces, function(rows) dhpca_moments(x[rows, , drop = FALSE])))
}

test_that("merged moments are those of the whole, also at a large mean", {
  x <- small_data()
  for (shift in c(0, 1e8)) {
    moments <- moments_in_pieces(x + shift)
    expect_equal(moments$n_obs, 80)
    expect_equal(moments$mean, colMeans(x) + shift)
    expect_equal(moments$crossprod, 79 * cov(x), tolerance = 1e-7)
  }
  expect_output(print(moments), "80 observations of 12 variables: `a`")
})

test_that("moments give the fit of the data, in every centring and scaling", {
  x <- small_data()
  moments <- unserialize(serialize(moments_in_pieces(x), NULL))
  for (center in list(TRUE, FALSE, 1:12)) {
    for (scale in list(TRUE, FALSE, 12:1)) {
      expect_same_fit(
        dhpca(moments, 2, center = center, scale = scale),
        dhpca(x, 2, center = center, scale = scale),
        fields = c(without_scores, "center", "scale", "n_obs")
      )
    }
  }
  for (factor in c(1e153, 1e-153)) {
    fit <- dhpca(moments_in_pieces(cbind(x * factor, flat = 1)), 2)
    expect_equal(fit$rotation[1:12, ], dhpca(x, 2)$rotation, tolerance = 1e-6)
  }
})

test_that("pieces are matched by name", {
  x <- small_data()
  first <- dhpca_moments(x[1:30, ])
  expect_equal(c(first, dhpca_moments(t(x[31:80, 12:1]), variables = "rows")), dhpca_moments(x))
  expect_dhpca_error(c(first, dhpca_moments(x[, -3])), "variables", "lacks `c`")
  expect_dhpca_error(c(first, dhpca_moments(cbind(x, z = 1))), "variables", "lacks `z`")
  expect_dhpca_error(c(first, 1), "type")
  expect_dhpca_error(dhpca(replace(first, "mean", list(1)), 1), "type")
  expect_dhpca_error(dhpca_moments(replace(x, 2, NA)), "missing", "`a`")
})

test_that("a column that is blank in one piece does not shift the others", {
  x <- small_data()
  piece <- function(x, blank) quietly(dhpca_moments(replace(x, col(x) %in% blank, NA)))
  expect_dhpca_error(c(piece(unname(x), 1), piece(unname(x), 8)), "variables", "columns 1, 8")
  expect_dhpca_error(c(piece(x, 0), piece(x, 8)), "variables", "column `h` is all NA")
  expect_dhpca_error(c(piece(x, 2), piece(unname(x[, -12]), 0)), "variables", "`b`")
  for (data in list(x, unname(x))) {
    merged <- c(dhpca_moments(data[0, ]), piece(data[1:30, ], 3), piece(data[31:80, ], 3))
    expect_equal(merged$mean, colMeans(data)[-3])
    expect_equal(predict(dhpca(merged, 2), data), dhpca(data[, -3], 2)$x, tolerance = 1e-6)
  }
})
