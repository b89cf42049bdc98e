# Standard errors on real data: beside lavaan's, and for hidden cells. levels.R has the simulations.
source("bench/common.R")
source("bench/data.R")
source("tests/testthat/helper-data.R")

beside_lavaan <- function(name, x, rank) {
  x <- scale(x)
  set.seed(1)
  rotated <- dhpca_rotate(dhpca(x, rank, "ml"), "oblimin")
  ours <- system.time(resampled <- quietly(confint(rotated, data = x)))[["elapsed"]]
  theirs <- system.time(peer <- lavaan_fit(x, rank, "standard", rotation = "oblimin"))[["elapsed"]]
  own <- apply(abs(cor(lavaan::lavInspect(peer, "est")$lambda, rotated$loadings)), 2, which.max)
  errors <- lavaan::lavInspect(peer, "se")$lambda[, own]
  robust <- lavaan_fit(x, rank, "robust.huber.white", rotation = "oblimin")
  data.frame(
    Data = name, `By rows` = median(resampled$std_error / errors),
    `By rows, over its robust ones` = median(
      resampled$std_error / lavaan::lavInspect(robust, "se")$lambda[, own]
    ),
    `From the model` = if (anyNA(x)) NA else median(quietly(confint(rotated))$std_error / errors),
    Seconds = ours, `lavaan's seconds` = theirs, check.names = FALSE
  )
}
report("Standard errors of oblimin loadings over lavaan's, at the median; 200 replicates", rbind(
  beside_lavaan("Ability tests, rank 3", ability_tests(), 3),
  beside_lavaan("bfi, complete rows, rank 5", na.omit(psych::bfi[1:25]), 5),
  beside_lavaan("bfi with its missing cells, rank 5", psych::bfi[1:25], 5)
))

cell_coverage <- function(x, rank) {
  set.seed(1)
  hidden <- sample(which(!is.na(x)), 0.1 * sum(!is.na(x)))
  shown <- replace(x, hidden, NA)
  vapply(c("deflated", "ml", "separable"), function(method) {
    fit <- quietly(dhpca(shown, rank, method))
    filled <- predict(fit, shown, "signal", se.fit = TRUE)
    noise <- outer(
      rep_len(if (is.null(fit$obs_noise)) 1 else fit$obs_noise, nrow(x)), fit$noise_var
    )
    100 * mean(
      (abs(filled$fit - x) < qnorm(0.975) * sqrt(filled$se.fit^2 + noise))[hidden], na.rm = TRUE
    )
  }, 0)
}
table <- rbind(
  `PM10, rank 5` = cell_coverage(pm10(), 5),
  `bfi, rank 5` = cell_coverage(as.matrix(psych::bfi[1:25]), 5)
)
report("Coverage in % of 95% intervals for a hidden tenth of the cells", data.frame(
  Data = rownames(table), table
))
