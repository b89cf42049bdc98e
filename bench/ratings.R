# Data that is mostly missing, beside cmfrec, softImpute and primePCA.
# Rscript bench/ratings.R [movielens] [patterns] [size]
source("bench/common.R")
library(Matrix)
parts <- commandArgs(trailingOnly = TRUE)
wanted <- function(part) length(parts) == 0 || part %in% parts

timed <- function(code) c(seconds = system.time(value <- code)[["elapsed"]], value)

# A peer gets the best of its penalties on the held-out cells themselves, and is timed at that.
best_of <- function(penalties, attempt) {
  tries <- sapply(penalties, function(penalty) timed(c(error = attempt(penalty))))
  tries[, which.min(tries["error", ])]
}

movielens <- function() {
  ratings <- dslabs::movielens
  cells <- cbind(factor(ratings$userId), factor(ratings$movieId))
  set.seed(1)
  held <- runif(nrow(cells)) < 0.1
  # Only films with a rating left can be predicted.
  films <- sort(unique(cells[!held, 2]))
  cells[, 2] <- match(cells[, 2], films)
  x <- sparseMatrix(cells[!held, 1], cells[!held, 2], x = ratings$rating[!held])
  held <- held & !is.na(cells[, 2])
  list(x = x, cells = cells[held, ], truth = ratings$rating[held])
}

race_ratings <- function(data) {
  x <- data$x
  at <- data$cells
  rmse <- function(fill) sqrt(mean((fill - data$truth)^2))
  product <- function(rows, columns) rowSums(rows[at[, 1], ] * columns[at[, 2], ])
  ours <- function(method, variables) {
    fit_once <- function() {
      quietly(dhpca(x, 10, method, variables = variables, unstored = "missing"))
    }
    fit <- fit_once()
    completed <- predict(fit, x, "completed", cells = at, se.fit = TRUE)
    c(
      seconds(fit_once), rmse(predict(fit, type = "signal", cells = at)),
      100 * mean(abs(completed$fit - data$truth) < qnorm(0.975) * completed$se.fit)
    )
  }
  cmfrec <- best_of(c(5, 10, 15, 20, 30), function(lambda) {
    fit <- cmfrec::CMF(as(x, "TsparseMatrix"), k = 10, lambda = lambda, verbose = FALSE)$matrices
    biases <- fit$glob_mean + fit$user_bias[at[, 1]] + fit$item_bias[at[, 2]]
    rmse(product(t(fit$A), t(fit$B)) + biases)
  })
  soft <- best_of(c(5, 10, 15, 20), function(lambda) {
    centred <- softImpute::biScale(as(x, "Incomplete"), row.scale = FALSE, col.scale = FALSE)
    fit <- suppressWarnings(softImpute::softImpute(centred, 10, lambda))
    rmse(softImpute::impute(fit, at[, 1], at[, 2]))
  })
  rows <- rbind(
    `"ml", users as rows` = ours("ml", "columns"),
    `Default, users as rows` = ours("deflated", "columns"),
    `"ml", films as rows` = ours("ml", "rows"), `Default, films as rows` = ours("deflated", "rows"),
    cmfrec = c(cmfrec, NA), softImpute = c(soft, NA)
  )
  data.frame(
    Fit = rownames(rows), RMSE = sprintf("%.3f", rows[, 2]),
    `Time over cmfrec's` = rows[, 1] / cmfrec[[1]],
    `95% intervals cover` = rows[, 3], check.names = FALSE
  )
}

# The chance of seeing each cell, in the four patterns of Zhu, Wang and Samworth (2022).
patterns <- list(
  `Even` = function(n, p) matrix(0.05, n, p),
  `Rows and columns differ` = function(n, p) outer(runif(n, 0, 0.2), runif(p, 0.05, 0.95)),
  `Columns differ greatly` = function(n, p) outer(rep(1, n), rep_len(c(0.19, 0.01), p)),
  `Rows differ greatly` = function(n, p) outer(rep_len(c(0.18, 0.02), n), rep(1, p))
)

race_pattern <- function(name, n = 2000, p = 500) {
  set.seed(1)
  u <- cbind(1, rep(c(1, -1), each = p / 2)) / sqrt(p)
  x <- tcrossprod(matrix(rnorm(2 * n, sd = 20), n), u) + rnorm(n * p)
  x[runif(n * p) > patterns[[name]](n, p)] <- NA
  x <- x[rowSums(!is.na(x)) > 0, ]
  sparse <- as(x, "Incomplete")
  error <- function(basis) subspace_error(basis, u)
  ours <- timed(error(quietly(dhpca(sparse, 2, center = FALSE))))
  peers <- cbind(
    timed(error(primePCA::primePCA(x, 2, max_iter = 100, trace.it = FALSE, center = FALSE)$V_cur)),
    best_of(c(1, 3, 10, 20), function(lambda) {
      error(suppressWarnings(softImpute::softImpute(sparse, 2, lambda, maxit = 500))$v)
    }),
    best_of(c(0.3, 1, 3, 10), function(lambda) {
      error(t(cmfrec::CMF(
        as(as(sparse, "dgCMatrix"), "TsparseMatrix"), k = 2, lambda = lambda, user_bias = FALSE,
        item_bias = FALSE, center = FALSE, niter = 30, verbose = FALSE
      )$matrices$B))
    })
  )
  shown <- sprintf("%.3f (%.2g)", peers[2, ], peers[1, ] / ours[[1]])
  data.frame(
    Pattern = name, dhpca = sprintf("%.3f", ours[[2]]), primePCA = shown[[1]],
    softImpute = shown[[2]], cmfrec = shown[[3]]
  )
}

# The process's peak includes making the data.
fit_size <- function(n, p, count) {
  set.seed(1)
  at <- sort(sample(n * p, count)) - 1
  i <- at %% n + 1
  j <- at %/% n + 1
  cells <- rnorm(count) + rnorm(p, 3)[j]
  for (k in 1:10) cells <- cells + rnorm(n)[i] * rnorm(p, sd = 0.4)[j]
  x <- sparseMatrix(i, p = c(0, cumsum(tabulate(j, p))), x = cells, dims = c(n, p))
  rm(at, i, j, cells)
  time <- seconds(function() quietly(dhpca(x, 10, unstored = "missing")))
  data.frame(
    Data = describe_size(x), `Million cells` = count / 1e6, Seconds = time,
    `Seconds a million cells` = time / count * 1e6,
    `Peak of the process, MB` = process_megabytes("VmHWM"), check.names = FALSE
  )
}

if (wanted("size")) {
  report("Simulated ratings at rank 10", rbind(fit_size(7e3, 1e4, 1e6), fit_size(7e4, 1e4, 1e7)))
}
invisible(loadNamespace("softImpute"))
if (wanted("movielens")) report("movielens at rank 10", race_ratings(movielens()))
if (wanted("patterns")) {
  report(
    "Subspace error at rank 2, with a peer's time over ours in brackets",
    do.call(rbind, lapply(names(patterns), race_pattern))
  )
}
