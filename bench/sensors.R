# Filling hidden cells of real data.
source("bench/common.R")
source("bench/data.R")
x <- pm10()

set.seed(1)
hidden <- sample(which(!is.na(x)), 0.1 * sum(!is.na(x)))
shown <- replace(x, hidden, NA)
means <- rep(colMeans(shown, na.rm = TRUE), each = nrow(x))
soft_impute <- function(rank, lambda) {
  fit <- softImpute::softImpute(shown - means, rank, lambda, maxit = 1000)
  softImpute::complete(shown - means, fit) + means
}
rmse <- function(fill) sqrt(mean((fill()[hidden] - x[hidden])^2))

fills <- list()
for (rank in c(3, 5, 10)) {
  # The peer gets the penalty that does best on the hidden cells themselves.
  lambdas <- c(0, 10, 30, 60, 100, 200)
  best <- lambdas[which.min(sapply(lambdas, function(l) rmse(function() soft_impute(rank, l))))]
  fills <- c(fills, local({
    rank <- rank
    best <- best
    setNames(
      list(function() fitted(dhpca(shown, rank)), function() soft_impute(rank, best)),
      paste0(c("dhpca", "softImpute"), ", rank ", rank, c("", paste(", lambda", best)))
    )
  }))
}
title <- sprintf(
  "PM10, %d x %d, %.0f%% missing, a tenth of the rest hidden",
  nrow(x), ncol(x), 100 * mean(is.na(x))
)
report(title, data.frame(
  Method = names(fills), RMSE = vapply(fills, rmse, 0), ms = 1e3 * median_seconds(fills, 3)
))
