# What each extension costs beside the fit that it extends, and "ml" beside factanal().
source("bench/common.R")
source("bench/data.R")

sets <- list(
  `1,000 x 100` = threshold_data(1000, 100)$x, `40,000 x 200` = threshold_data(40000, 200)$x,
  `pbmc, 2,000 genes` = log_normalise(most_seen(pbmc()$counts, 2000))
)
ratios <- t(mapply(sets, c(3, 3, 10), FUN = function(x, rank) {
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
report("Ratios of times", data.frame(Data = names(sets), ratios, check.names = FALSE))

sim <- threshold_data(10000, 1000, c(2, 1, 1))
ours <- median_seconds(list(ml = function() dhpca(sim$x, 3, "ml")))
theirs <- seconds(function() peer <<- tryCatch(factanal(sim$x, 3), error = function(error) NULL))
deviations <- apply(sim$x, 2, sd)
peer_error <- if (is.null(peer)) NA else subspace_error(unclass(peer$loadings) * deviations, sim$u)
report("10,000 x 1,000, rank 3, kappa 2; no error is given if factanal gives up", data.frame(
  Method = c("ml", "factanal"), Seconds = c(ours, theirs), Ratio = c(1, theirs / ours),
  Error = c(subspace_error(dhpca(sim$x, 3, "ml"), sim$u), peer_error)
))
