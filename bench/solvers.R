# Checks the cost model of R/problem-operator.R: each solver's time, beside the one that it picks.
# To refit the model, change its constants until the last column is near 1 throughout.
source("bench/common.R")

shapes <- list(
  c(40000, 200, 3, 1), c(10000, 1000, 3, 1), c(10000, 1000, 30, 1), c(2000, 2000, 10, 1),
  c(100, 2500, 10, 1), c(20000, 2000, 10, 0.005), c(20000, 300, 30, 0.3), c(5000, 1500, 10, 0.1)
)
title <- "Time of the picked solver over that of the quicker"
report(title, do.call(rbind, lapply(shapes, function(shape) {
  x <- threshold_data(shape[[1]], shape[[2]], seq(12, 6, length.out = shape[[3]]))$x
  if (shape[[4]] < 1) x <- Matrix::Matrix(x * (runif(length(x)) < shape[[4]]), sparse = TRUE)
  fit_by <- function(solver) {
    function() quietly(dhpca(x, shape[[3]], control = list(solver = solver)))
  }
  times <- median_seconds(sapply(c("iterative", "matrix_free"), fit_by), 1)
  picked <- fit_by("auto")()$solver
  data.frame(
    Size = describe_size(x), Rank = shape[[3]], `% non-zero` = 100 * shape[[4]],
    `Matrix-free over stored` = times[["matrix_free"]] / times[["iterative"]],
    Picked = picked, Ratio = times[[picked]] / min(times), check.names = FALSE
  )
})))
