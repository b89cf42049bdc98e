# What a second thread gains on each main path, and what Amdahl's law makes of that.
source("bench/common.R")
source("bench/data.R")

cells <- pbmc()$counts
tall <- threshold_data(10000, 1000, seq(10, 2, length.out = 50))$x
paths <- list(
  `Tall, 10,000 x 1,000` = list(threshold_data(10000, 1000)$x, 3),
  `Tall, 10,000 x 1,000` = list(tall, 50),
  `Small, pbmc with 400 genes` = list(as.matrix(log_normalise(most_seen(cells, 400))), 50),
  `Wide, genotypes` = list(genotypes(), 10), `Wide, leukaemia` = list(leukaemia(), 50),
  `Sparse, pbmc with all genes` = list(log_normalise(cells), 50),
  `Sparse, film reviews` = list(log_normalise(reviews()), 50),
  `Missing cells, personality with 70% hidden, ml` = list(hide(personality(), 0.7), 27, "ml")
)
gain <- vapply(paths, function(arguments) {
  on <- function(threads) {
    function() quietly(do.call(dhpca, c(arguments, list(control = list(threads = threads)))))
  }
  times <- median_seconds(list(one = on(1), two = on(2)), 7)
  times[["one"]] / times[["two"]]
}, 0)
serial <- pmin(pmax(2 / gain - 1, 0), 1)
report("Time on one thread over that on two", data.frame(
  Path = names(paths), Rank = vapply(paths, `[[`, 0, 2), Measured = round(gain, 2),
  `Serial share` = round(serial, 2),
  `Predicted for eight` = round(1 / (serial + (1 - serial) / 8), 1), check.names = FALSE
))
