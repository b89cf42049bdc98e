# How often clean rows raise an alarm at the 1% level, and how often a drifting sensor does.
source("bench/common.R")

# Rank 2. Half of the sensors are quiet and half are noisy; or, if `even`, they differ far less.
sensors <- function(n_obs, n_vars, even) {
  noise_sd <- if (even) runif(n_vars, 0.5, 1.5) else rep(c(0.05, 2), each = n_vars / 2)
  noise <- matrix(rnorm(n_obs * n_vars), n_obs)
  signal <- matrix(rnorm(2 * n_obs), n_obs) %*% matrix(rnorm(2 * n_vars), 2)
  list(signal = signal, noise = noise, noise_sd = rep(noise_sd, each = n_obs))
}

rates <- function(method, n_obs = 200, n_vars = 20, even = FALSE, missing = 0, paired = FALSE,
                  level = FALSE, weighted = FALSE, draws = 100) {
  set.seed(1)
  pairs <- cbind(c(2, 4, n_vars - 1), c(3, 5, n_vars))
  rowMeans(replicate(draws, {
    sim <- sensors(n_obs + 400, n_vars, even)
    shared <- 0.8 * sim$noise[, pairs[, 1]] + 0.6 * sim$noise[, pairs[, 2]]
    if (paired) sim$noise[, pairs[, 2]] <- shared
    x <- sim$signal + sim$noise * sim$noise_sd + level * rnorm(n_obs + 400, sd = 3)
    drifting <- n_obs + 301:400
    x[drifting, 1] <- x[drifting, 1] + 10 * sim$noise_sd[[1]]
    x[runif(length(x)) < missing] <- NA
    fitted <- x[seq_len(n_obs), ]
    fit <- quietly(dhpca(
      fitted, 2, method, correlated = if (paired) pairs, obs_effects = if (level) "level",
      weights = if (weighted) rexp(n_obs)
    ))
    new <- generics::augment(fit, newdata = x)
    drifting <- drifting[!is.na(x[drifting, 1])]
    100 * c(
      mean(new$.p.value[n_obs + 1:300] < 0.01, na.rm = TRUE),
      mean(generics::augment(fit, fitted)$.p.value < 0.01, na.rm = TRUE),
      mean(new$.p.value[drifting] < 0.01), mean(new$.worst[drifting] == "1")
    )
  }))
}

settings <- list(
  `200 x 20` = list(), `30% missing` = list(missing = 0.3), `Three pairs` = list(paired = TRUE),
  `A level for each row` = list(level = TRUE),
  `All three` = list(missing = 0.3, paired = TRUE, level = TRUE),
  `Case weights` = list(weighted = TRUE), `Noise sd 0.5 to 1.5` = list(even = TRUE),
  `The same, 40 x 10` = list(even = TRUE, n_obs = 40, n_vars = 10),
  `The same, 60 x 1,000` = list(even = TRUE, n_obs = 60, n_vars = 1000, draws = 30),
  `The same, 300 x 200, 90% missing` = list(
    even = TRUE, n_obs = 300, n_vars = 200, missing = 0.9, draws = 10
  )
)
table <- t(vapply(settings, function(setting) {
  round(c(do.call(rates, c("ml", setting)), do.call(rates, c("deflated", setting))[1:3]), 1)
}, numeric(7)))
colnames(table) <- c(
  "ml: new rows", "Fitted rows", "Drifts caught", "Sensor named", "Default: new rows",
  "Its fitted rows", "Its drifts caught"
)
report(
  "% of rows that raise an alarm at the 1% level",
  cbind(Setting = names(settings), as.data.frame(table))
)
