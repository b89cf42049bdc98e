# How often each test rejects a true model, and each interval covers the truth.
# Rscript bench/levels.R [pattern of the rows' names] [pattern of the settings' names]
source("bench/common.R")
source("tests/testthat/helper-coverage.R")

# Each variable loads on one factor, by 0.8 down to 0.5. `draw(...)` passes more to items().
new_setting <- function(label, n_obs, n_vars, rank, missing = 0, random = rnorm) {
  loading <- seq(0.8, 0.5, length.out = n_vars)
  list(
    label = label, n_obs = n_obs, n_vars = n_vars, rank = rank, missing = missing, random = random,
    loadings = diag(rank)[rep_len(seq_len(rank), n_vars), ] * loading, noise = 1 - loading^2,
    draw = function(...) {
      items(n_obs, n_vars, rank, loading, missing = missing, random = random, ...)
    }
  )
}

settings <- list(
  small = new_setting("50 x 10", 50, 10, 2),
  small_holed = new_setting("50 x 10, 10% missing", 50, 10, 2, 0.1),
  usual = new_setting("300 x 18", 300, 18, 3),
  holed = new_setting("300 x 18, 10% missing", 300, 18, 3, 0.1),
  third = new_setting("300 x 18, 30% missing", 300, 18, 3, 0.3),
  heavy = new_setting("300 x 18, heavy", 300, 18, 3, random = function(n) rt(n, 6) / sqrt(1.5)),
  large = new_setting("500 x 100", 500, 100, 3),
  large_holed = new_setting("500 x 100, 10% missing", 500, 100, 3, 0.1),
  wide = new_setting("60 x 300", 60, 300, 3)
)

# `measure(s)` takes a setting, and gives one draw's outcome for each line of the table, by name.
# `stated` is their level in %, and `draws` names the settings to run.
new_row <- function(stated, draws, measure) list(stated = stated, draws = draws, measure = measure)

ml <- function(x, rank, ...) dhpca(x, rank, "ml", ...)
resampled <- function(object, parm, x, ...) confint(object, parm, data = x, replicates = 40, ...)

# The true loadings in the order and signs of the estimated ones.
matched <- function(truth, estimate) {
  overlap <- crossprod(truth, unclass(estimate))
  own <- apply(abs(overlap), 2, which.max)
  truth[, own] * rep(sign(overlap[cbind(own, seq_along(own))]), each = nrow(truth))
}

# The first six variables share noise of variance 0.25, in a pair and a group of four.
shared_pairs <- rbind(1:2, t(combn(3:6, 2)))
with_shared_noise <- function(x) {
  x[, 1:6] <- x[, 1:6] + matrix(rnorm(2 * nrow(x), sd = 0.5), nrow(x))[, c(1, 1, 2, 2, 2, 2)]
  x
}

centre_rows <- function(x) x - rowMeans(x)

# The first rows stay complete, so that closed rows are noticed.
hide_cells <- function(x, share) replace(x, runif(length(x)) < share & row(x) > 10, NA)

rows <- list(
  tests = new_row(
    5, c(small = 1000, small_holed = 800, usual = 500, holed = 400, third = 400, heavy = 400,
         large = 600, large_holed = 300),
    function(s) {
      x <- s$draw()
      fit <- ml(x, s$rank)
      result <- summary(fit, data = x)
      against <- function(more) anova(fit, ml(x, s$rank + more))[2, "Pr(>Chisq)"] < 0.05
      c(
        `Test of fit` = result$statistics$p.value < 0.05,
        `anova(), one more factor` = against(1),
        `anova(), two more` = if (s$missing == 0) against(2) else NA,
        `Check for correlated noise, at most` = nrow(result$correlated) > 0
      )
    }
  ),
  power = new_row(NA, c(usual = 50, large = 50), function(s) {
    # Twice the strength at which an eigenvalue leaves the noise.
    size <- sqrt(2 * sqrt(s$n_vars / s$n_obs) * s$noise / s$n_vars)
    x <- s$draw() + rnorm(s$n_obs) %o% (size * sample(c(-1, 1), s$n_vars, TRUE))
    c(`anova(), power against a weak factor` = rank_p_values(x, s$rank + 0:1) < 0.05)
  }),
  alarms = new_row(5, c(usual = 100, holed = 60), function(s) {
    noisy <- s$draw() + rnorm(s$n_obs * s$n_vars) * 8 * (seq_len(s$n_obs) <= s$n_obs / 50)
    rare <- cbind(s$draw(), items(s$n_obs, s$n_vars, s$n_vars) > 2)
    c(
      `The check with 2% noisy rows, at most` = raises_alarm(noisy, s$rank),
      `The check with rare 0/1 variables, at most` = raises_alarm(rare, s$rank),
      `The check in mixed units, at most` =
        raises_alarm(t(t(s$draw()) * 10^runif(s$n_vars, -2, 2)), s$rank)
    )
  }),
  # The paper's model at kappa 100. Some of its variables have next to no noise.
  quiet = new_row(5, c(usual = 300, holed = 200, large = 300), function(s) {
    x <- simulate_lowrank(s$n_obs, s$n_vars, c(3000, 30, 30), 1)$x
    x[runif(length(x)) < s$missing] <- NA
    c(
      `Test of fit, the paper's model` = fit_p_value(x, 3) < 0.05,
      `anova(), the paper's model` = rank_p_values(x, 3:4) < 0.05,
      `The check there, default method, at most` = raises_alarm(x, 3)
    )
  }),
  rmsea = new_row(90, c(usual = 600, holed = 400), function(s) {
    phi <- 0.8 + diag(0.2, s$rank)
    truth <- ml(NULL, 1, covmat = s$loadings %*% phi %*% t(s$loadings) + diag(s$noise), n_obs = 1e9)
    truth <- summary(truth)$statistics$rmsea
    x <- s$draw(phi = 0.8)
    found <- summary(ml(x, 1), data = x)$statistics
    c(`RMSEA of a wrong model` = found$rmsea.conf.low < truth & truth < found$rmsea.conf.high)
  }),
  loadings = new_row(95, c(small = 40, usual = 30, holed = 30, heavy = 30, wide = 10), function(s) {
    x <- s$draw()
    rotated <- dhpca_rotate(ml(x, s$rank))
    truth <- matched(s$loadings, rotated$loadings)
    c(
      `Varimax loadings` = mean(covers(resampled(rotated, "loadings", x), truth)),
      `noise_var` = mean(covers(resampled(rotated, "noise_var", x), s$noise))
    )
  }),
  sdev = new_row(95, c(small = 200, usual = 150, holed = 150, heavy = 150,
                       wide = 150), function(s) {
    x <- s$draw()
    c(sdev = mean(covers(resampled(ml(x, s$rank), "sdev", x), svd(s$loadings)$d)))
  }),
  model = new_row(95, c(usual = 160), function(s) {
    x <- s$draw()
    covered <- function(method, truth) {
      mean(covers(resampled(dhpca(x, s$rank, method), "sdev", NULL), truth[seq_len(s$rank)]))
    }
    c(
      `sdev from the model, default method` = covered("deflated", svd(s$loadings)$d),
      `sdev from the model, "svd"` =
        covered("svd", svd(cbind(s$loadings, diag(sqrt(s$noise))))$d)
    )
  }),
  correlation = new_row(95, c(usual = 120), function(s) {
    x <- s$draw(phi = 0.5)
    intervals <- resampled(dhpca_rotate(ml(x, s$rank, scale = TRUE), "oblimin"), "correlation", x)
    c(`Oblimin factor correlations` = mean(covers(intervals, 0.5)[upper.tri(diag(s$rank))]))
  }),
  clusters = new_row(95, c(usual = 30), function(s) {
    x <- in_time(s$draw(), 0.8) * sqrt(1 - 0.8^2)
    rotated <- dhpca_rotate(ml(x, s$rank))
    intervals <- resampled(rotated, "loadings", x, clusters = cut(seq_len(s$n_obs), 10))
    c(`Loadings of serial rows, in 10 blocks` =
        mean(covers(intervals, matched(s$loadings, rotated$loadings))))
  }),
  covariance = new_row(95, c(usual = 20, heavy = 20), function(s) {
    x <- s$draw()
    intervals <- resampled(dhpca(x, s$rank), "covariance", x)
    c(`Covariance, resampled` = mean(covers(intervals, tcrossprod(s$loadings))))
  }),
  subspace = new_row(95, c(usual = 30, heavy = 30), function(s) {
    x <- s$draw()
    regions <- resampled(dhpca(x, s$rank), "subspace", x)
    c(`Subspace rows, resampled` = mean(in_regions(regions, svd(s$loadings)$u)))
  }),
  closed = new_row(95, c(usual = 600, large = 200), function(s) {
    shares <- covered_shares(s$n_obs, s$n_vars, c(3, 1, 1) * 3)
    setNames(shares, paste0(names(shares), ", closed form"))
  }),
  fills = new_row(95, c(small_holed = 100, holed = 100, large_holed = 60), function(s) {
    shares <- covered_fills(s$n_obs, s$n_vars, s$rank, 12, missing = s$missing)
    c(Fills = shares[["others"]], `Fills of a variable seen 12 times` = shares[["rare"]])
  }),
  scores = new_row(95, c(small = 100, usual = 50, large = 20), function(s) {
    factors <- matrix(rnorm(s$n_obs * s$rank), s$n_obs)
    x <- tcrossprod(factors, s$loadings) +
      rnorm(s$n_obs * s$n_vars) * rep(sqrt(s$noise), each = s$n_obs)
    fit <- ml(x, s$rank)
    scores <- predict(fit, se.fit = TRUE)
    truth <- scale(tcrossprod(factors, s$loadings), scale = FALSE) %*% fit$rotation
    c(Scores = mean(abs(scores$fit - truth) < qnorm(0.975) * scores$se.fit))
  }),
  pair_tests = new_row(5, c(usual = 300, holed = 300, third = 400), function(s) {
    x <- with_shared_noise(s$draw())
    fit <- ml(x, s$rank, correlated = shared_pairs)
    result <- summary(fit, data = x)
    more <- if (s$missing == 0) anova(fit, ml(x, s$rank + 1, correlated = shared_pairs))
    c(
      `Test of fit, with pairs` = result$statistics$p.value < 0.05,
      `anova(), with pairs` = if (s$missing == 0) more[2, "Pr(>Chisq)"] < 0.05 else NA,
      `The check beside pairs, at most` = nrow(result$correlated) > 0
    )
  }),
  pair_groups = new_row(5, c(usual = 300), function(s) {
    groups <- rep(1:3, each = s$n_vars / 3)
    x <- s$draw() + matrix(rnorm(3 * s$n_obs, sd = 0.7), s$n_obs)[, groups]
    c(`anova(), all in three groups` = rank_p_values(x, s$rank + 0:1, correlated = groups) < 0.05)
  }),
  pair_intervals = new_row(95, c(usual = 20, third = 20), function(s) {
    x <- with_shared_noise(s$draw())
    rotated <- dhpca_rotate(dhpca(x, s$rank, correlated = shared_pairs))
    truth <- matched(s$loadings, rotated$loadings)
    noise <- s$noise + 0.25 * (seq_len(s$n_vars) <= 6)
    c(
      `Loadings, with pairs` = mean(covers(resampled(rotated, "loadings", x), truth)),
      `The same from the model` =
        if (s$missing == 0) mean(covers(resampled(rotated, "loadings", NULL), truth)) else NA,
      `noise_var, with pairs` = mean(covers(resampled(rotated, "noise_var", x), noise))
    )
  }),
  closed_tests = new_row(5, c(usual = 400, third = 400), function(s) {
    # With loadings of one sign, centring would take away most of a factor.
    x <- items(s$n_obs, s$n_vars, s$rank, rowSums(s$loadings) * c(1, -1))
    x <- hide_cells(centre_rows(x), s$missing)
    c(`Test of fit, closed rows` = fit_p_value(x, s$rank) < 0.05)
  }),
  combinations = new_row(95, c(third = 12), function(s) {
    whole <- items(s$n_obs, s$n_vars, s$rank, rowSums(s$loadings))
    covered <- function(whole, noise, ...) {
      x <- hide_cells(whole, s$missing)
      fit <- dhpca(x, s$rank, ...)
      completed <- predict(fit, x, "completed", se.fit = TRUE)
      c(
        noise_var = mean(covers(resampled(fit, "noise_var", x), noise)),
        `Completed cells` =
          mean((abs(completed$fit - whole) < qnorm(0.975) * completed$se.fit)[is.na(x)])
      )
    }
    closed_noise <- s$noise * (1 - 2 / s$n_vars) + mean(s$noise) / s$n_vars
    shares <- cbind(
      default = covered(whole, s$noise), `"ml"` = covered(whole, s$noise, "ml"),
      `"separable"` = covered(whole, s$noise, "separable"),
      `"ml" with pairs` = covered(
        with_shared_noise(whole), s$noise + 0.25 * (seq_len(s$n_vars) <= 6), "ml",
        correlated = shared_pairs
      ),
      `closed rows` = covered(centre_rows(whole), closed_noise)
    )
    setNames(c(t(shares)), paste0(rep(rownames(shares), each = 5), ", ", colnames(shares)))
  })
)

# "mean (standard error)" in %, for each line of a row.
run_cell <- function(row, setting, draws) {
  outcomes <- do.call(rbind, parallel::mclapply(seq_len(draws), function(seed) {
    set.seed(seed)
    quietly(row$measure(setting))
  }))
  stopifnot(!is.character(outcomes))
  apply(100 * outcomes, 2, function(values) {
    values <- values[!is.na(values)]
    error <- sd(values) / sqrt(length(values))
    if (length(values) == 0) "" else sprintf("%.1f (%.1f)", mean(values), error)
  })
}

patterns <- c(commandArgs(trailingOnly = TRUE), "", "")
settings <- settings[grepl(patterns[[2]], names(settings))]
table <- do.call(rbind, lapply(grep(patterns[[1]], names(rows), value = TRUE), function(name) {
  row <- rows[[name]]
  run <- intersect(names(settings), names(row$draws))
  cells <- do.call(cbind, sapply(run, simplify = FALSE, function(setting) {
    cell <- run_cell(row, settings[[setting]], row$draws[[setting]])
    message(name, ", ", setting, ": ", toString(cell))
    cell
  }))
  if (length(run) > 0) {
    lines <- matrix("", nrow(cells), length(settings), dimnames = list(NULL, names(settings)))
    lines[, run] <- cells
    data.frame(rownames(cells), row$stated, lines)
  }
}))
names(table) <- c("Test or interval", "Stated", vapply(settings, `[[`, "", "label"))
report("Levels in %, with their standard errors", table)
