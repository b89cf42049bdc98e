# Held-out R^2 on real data: fit half of the complete rows; in the other half, hide each fifth of
# the variables in turn and predict it from the rest.
source("bench/common.R")
source("bench/data.R")

# Each returns a function from standardised rows with hidden cells to their predictions.
by_model <- function(loadings, noise) {
  function(rows) {
    seen <- !is.na(rows[1, ])
    weighted <- loadings[seen, ] / noise[seen]
    rows[, seen] %*% weighted %*%
      solve(diag(ncol(loadings)) + crossprod(loadings[seen, ], weighted), t(loadings))
  }
}

fitters <- c(
  list(
    `scaled PCA` = function(x, rank) {
      basis <- prcomp(x, rank. = rank)$rotation
      function(rows) {
        seen <- !is.na(rows[1, ])
        t(basis %*% qr.solve(basis[seen, ], t(rows[, seen])))
      }
    },
    factanal = function(x, rank) {
      with(factanal(x, rank), by_model(unclass(loadings), uniquenesses))
    }
  ),
  lapply(setNames(nm = all_methods), function(method) {
    function(x, rank) {
      fit <- quietly(dhpca(x, rank, method))
      function(rows) predict(fit, rows, "signal")
    }
  })
)

held_out <- function(x, rank, fitter, seed) {
  set.seed(seed)
  fitted <- sample(nrow(x), nrow(x) / 2)
  x <- scale(x, colMeans(x[fitted, ]), apply(x[fitted, ], 2, sd))
  fill <- fitter(x[fitted, ], rank)
  rest <- predicted <- x[-fitted, ]
  for (hidden in split(sample(ncol(x)), seq_len(ncol(x)) %% 5)) {
    predicted[, hidden] <- fill(replace(rest, col(rest) %in% hidden, NA))[, hidden]
  }
  mean(1 - colMeans((predicted - rest)^2) / apply(rest, 2, var))
}

stations <- pm10()
sets <- list(
  bfi = list(psych::bfi[1:25], 5), `FRED-MD` = list(fred_md(), 8),
  `PM10, 25 stations` = list(stations[, order(colSums(is.na(stations)))[1:25]], 4),
  brca = list(dslabs::brca$x, 6), tissue = list(dslabs::tissue_gene_expression$x, 10),
  gasoline = list(unclass(package_data("pls", "gasoline")$gasoline$NIR), 5)
)
scores <- sapply(fitters, function(fitter) {
  vapply(sets, function(set) {
    one <- function(seed) held_out(na.omit(as.matrix(set[[1]])), set[[2]], fitter, seed)
    tryCatch(mean(vapply(1:5, one, 0)), error = function(error) NA)
  }, 0)
})
report("Held-out R^2, mean of five splits; blank where a peer stops with an error", data.frame(
  Data = names(sets), Rank = vapply(sets, `[[`, 0, 2), round(scores, 3), check.names = FALSE
))
