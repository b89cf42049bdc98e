# Coverage of the intervals and standard errors, and both beside lavaan's.
source("bench/common.R")
source("bench/data.R")
source("tests/testthat/helper-data.R")
covered <- function(intervals, truth) intervals$lower <= truth & truth <= intervals$upper

# Three factors, each with a third of the variables. Heavy tails are those of Student's t on 6
# degrees of freedom, in the factors and in the noise.
coverage <- function(n_obs, n_vars, heavy = FALSE, missing = 0, draws = 60) {
  loadings <- diag(3)[rep_len(1:3, n_vars), ] * seq(0.8, 0.5, length.out = n_vars)
  loadings <- loadings * rep(c(1.1, 1, 0.85), each = n_vars)
  noise <- 1 - rowSums(loadings^2)
  random <- function(count) if (heavy) rt(count, 6) / sqrt(1.5) else rnorm(count)
  results <- parallel::mclapply(seq_len(draws), function(seed) {
    set.seed(seed)
    x <- tcrossprod(matrix(random(3 * n_obs), n_obs), loadings) +
      random(n_obs * n_vars) * rep(sqrt(noise), each = n_obs)
    x[runif(length(x)) < missing] <- NA
    rotated <- dhpca_rotate(quietly(dhpca(x, 3, "ml")))
    intervals <- function(object, parm) quietly(confint(object, parm, data = x, replicates = 50))
    overlap <- crossprod(loadings, unclass(rotated$loadings))
    own <- apply(abs(overlap), 2, which.max)
    matched <- loadings[, own] * rep(sign(overlap[cbind(own, 1:3)]), each = n_vars)
    c(
      Loadings = mean(covered(intervals(rotated, "loadings"), matched)),
      Noise = mean(covered(intervals(rotated, "noise_var"), noise)),
      setNames(covered(intervals(rotated$fit, "sdev"), svd(loadings)$d), paste("sdev", 1:3))
    )
  })
  100 * rowMeans(do.call(cbind, results))
}
table <- rbind(
  `300 x 18` = coverage(300, 18), `300 x 18, heavy tails` = coverage(300, 18, TRUE),
  `300 x 18, 15% missing` = coverage(300, 18, missing = 0.15), `60 x 300` = coverage(60, 300),
  `60 x 300, heavy tails` = coverage(60, 300, TRUE),
  `60 x 300, 15% missing` = coverage(60, 300, missing = 0.15, draws = 30)
)
report("Coverage in % of 95% intervals", data.frame(
  Setting = rownames(table), table, check.names = FALSE
))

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
set.seed(1)
table <- rbind(
  `Simulated, 1,000 x 100` = cell_coverage(standard(10)$x, 3),
  `Simulated, 300 x 18, 20 draws` = rowMeans(sapply(1:20, function(seed) {
    set.seed(seed + 100)
    cell_coverage(simulate_factor(300, 18, c(9, 4, 2), 1)$x, 3)
  })),
  `PM10, rank 5` = cell_coverage(pm10(), 5),
  `bfi, rank 5` = cell_coverage(as.matrix(psych::bfi[1:25]), 5)
)
report("Coverage in % of 95% intervals for a hidden tenth of the cells", data.frame(
  Data = rownames(table), table
))
