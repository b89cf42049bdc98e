# What each extension costs beside the fit that it extends.
source("bench/common.R")
source("bench/data.R")

sets <- list(
  `1,000 x 100` = threshold_data(1000, 100)$x, `40,000 x 200` = threshold_data(40000, 200)$x,
  `pbmc, 2,000 genes` = log_normalise(most_seen(pbmc()$counts, 2000)),
  `Film reviews` = log_normalise(reviews())
)
ratios <- t(mapply(sets, c(3, 3, 10, 10), FUN = function(x, rank) {
  holed <- x
  holed[1, 1] <- NA
  fit <- function(...) function() quietly(dhpca(...))
  times <- median_seconds(rounds = 3, list(
    plain = fit(x, rank), holed = fit(holed, rank), weighted = fit(x, rank, "weighted"),
    ml = fit(x, rank, "ml"), separable = fit(x, rank, "separable"), twenty = fit(x, 20),
    chosen = fit(x)
  ))
  extended <- times[c("holed", "ml", "separable", "chosen")]
  c(rank, extended / times[c("plain", "plain", "weighted", "twenty")])
}))
colnames(ratios) <- c(
  "Rank", "One NA / none", "ml / deflated", "separable / weighted", "No rank / rank 20"
)
report(
  "Time of an extension over that of the fit that it extends",
  data.frame(Data = names(sets), ratios, check.names = FALSE)
)
