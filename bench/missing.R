# The cost and the accuracy of filling hidden cells of real data.
source("bench/common.R")
source("bench/data.R")

# The peer gets the best of three penalties on the hidden cells themselves, and is timed at that.
soft_impute <- function(shown, rank, rmse) {
  means <- rep(colMeans(shown, na.rm = TRUE), each = nrow(shown))
  centred <- shown - means
  noise_edge <- sd(centred, na.rm = TRUE) * sum(sqrt(dim(shown))) * sqrt(mean(!is.na(shown)))
  tries <- sapply(c(0.1, 0.3, 0.6) * noise_edge, function(lambda) {
    time <- system.time(fit <- suppressWarnings(softImpute::softImpute(centred, rank, lambda)))
    c(rmse(softImpute::complete(centred, fit) + means), time[["elapsed"]])
  })
  tries[, which.min(tries[1, ])]
}

race_fills <- function(name, x, share, rank) {
  shown <- hide(x, share)
  rmse <- function(fill) sqrt(mean((fill - x)[is.na(shown)]^2, na.rm = TRUE))
  fit <- function(data, method) function() quietly(dhpca(data, rank, method))
  fits <- list(
    deflated = fit(shown, "deflated"), whole = fit(x, "deflated"), ml = fit(shown, "ml"),
    whole_ml = fit(x, "ml")
  )
  times <- median_seconds(fits, 1)
  peer <- soft_impute(shown, rank, rmse)
  tight <- quietly(dhpca(shown, rank, control = dhpca_control(tol = 1e-9)))
  data.frame(
    Data = paste0(name, ", ", describe_size(x)), `% missing` = 100 * share, Rank = rank,
    Default = times[["deflated"]] / times[["whole"]],
    ml = times[["ml"]] / times[["whole_ml"]], RMSE = rmse(fitted(fits$deflated())),
    `ml RMSE` = rmse(fitted(fits$ml())), `softImpute RMSE` = peer[[1]],
    `Its time over ours` = peer[[2]] / times[["deflated"]],
    `Off tol = 1e-9` = signif(subspace_error(fits$deflated(), tight), 2), check.names = FALSE
  )
}

items <- personality()
table <- rbind(
  race_fills("Returns", 100 * returns(), 0.2, 20), race_fills("Personality", items, 0.1, 10),
  race_fills("Personality", items, 0.7, 27),
  race_fills("bfi", as.matrix(na.omit(psych::bfi[1:25])), 0.5, 5),
  race_fills("pbmc", as.matrix(log_normalise(most_seen(pbmc()$counts, 400))), 0.3, 30),
  race_fills("Leukaemia", leukaemia(), 0.1, 10), race_fills("Genotypes", genotypes(), 0.0025, 10)
)
report("Time with hidden cells over that of the complete fit", table)
