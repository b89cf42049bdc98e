# What each everyday call costs, in fits.
source("bench/common.R")
source("bench/data.R")

tall <- threshold_data(10000, 500)$x
counts <- most_seen(pbmc()$counts, 2000)
sets <- list(
  `Tall, 10,000 x 500` = tall, `Wide, leukaemia` = leukaemia(),
  `Sparse, pbmc with 2,000 genes` = log_normalise(counts),
  `Incomplete, personality less a tenth` = hide(personality(), 0.1)
)
replicates <- 5
ratios <- t(mapply(sets, c(3, 10, 10, 10), FUN = function(x, rank) {
  fit <- quietly(dhpca(x, rank))
  calls <- alist(
    fit = dhpca(x, rank), summary = summary(fit), `With data` = summary(fit, data = x),
    augment = generics::augment(fit, x), predict = predict(fit, x),
    `One replicate` = confint(fit, "sdev", data = x, replicates = replicates),
    select_rank = select_rank(x), dhpca_compare = dhpca_compare(x, rank)
  )
  frame <- environment()
  times <- median_seconds(lapply(calls, function(call) function() quietly(eval(call, frame))), 1)
  times[["One replicate"]] <- times[["One replicate"]] / replicates
  c(Rank = rank, Seconds = times[["fit"]], round(times[-1] / times[["fit"]], 1))
}))
report(
  "Time of a call over that of the default fit",
  data.frame(Data = names(sets), ratios, check.names = FALSE)
)

over <- function(call, base) {
  calls <- list(call = function() quietly(call()), base = function() quietly(base()))
  times <- median_seconds(calls, 3)
  times[["call"]] / times[["base"]]
}
text <- log_normalise(reviews())
complete <- genotypes()
incomplete <- hide(complete, 0.0025)
report("Costly jobs", data.frame(
  Job = c(
    "\"separable\" on film reviews at rank 10", "Comparing pbmc's counts at ranks 5, 10 and 20",
    "Six populations' genotypes at rank 5, with 0.25% missing", "The same at rank 10"
  ),
  Over = c("The default method", "One fit at rank 20", "The complete data", "The complete data"),
  Ratio = c(
    over(function() dhpca(text, 10, "separable"), function() dhpca(text, 10)),
    over(
      function() dhpca_compare(counts, c(5, 10, 20), counts = TRUE),
      function() dhpca(counts, 20, counts = TRUE)
    ),
    over(function() dhpca(incomplete, 5), function() dhpca(complete, 5)),
    over(function() dhpca(incomplete, 10), function() dhpca(complete, 10))
  )
))
