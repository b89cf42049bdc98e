# The rules for the rank beside their peers, on the same draws and data. ScreeNOT is used if it is
# installed. The peers get scaled data, as they assume equal noise.
source("bench/common.R")
source("bench/data.R")
source("tests/testthat/helper-data.R")

# Onatski (2010): the last gap that is over twice the slope of the spectrum's edge.
onatski <- function(values, most) {
  rank <- most
  for (round in 1:10) {
    at <- rank + 1:5
    slope <- lm.fit(cbind(1, (at - 1)^(2 / 3)), values[at])$coefficients[[2]]
    rank <- max(0, which(-diff(values[1:(most + 1)]) >= 2 * abs(slope)))
  }
  rank
}

rules <- Filter(Negate(is.null), list(
  distinct = function(x, most) select_rank(x, most)$rank,
  detectable = function(x, most) select_rank(x, most, rule = "detectable")$rank,
  fa.parallel = function(x, most) {
    capture.output(peer <- psych::fa.parallel(x, fa = "fa", plot = FALSE, n.iter = 5, sim = FALSE))
    peer$nfact
  },
  Onatski = function(x, most) onatski(svd(scale(x), 0, 0)$d^2, min(most, min(dim(x)) - 6)),
  ScreeNOT = if (requireNamespace("ScreeNOT", quietly = TRUE)) {
    function(x, most) {
      ScreeNOT::adaptiveHardThresholding(scale(x), min(most, (min(dim(x)) - 2) %/% 2))$r
    }
  }
))
options(mc.cores = 1)
answers <- function(x, most, used = names(rules)) {
  vapply(names(rules), function(name) {
    if (!name %in% used) {
      return(NA_real_)
    }
    tryCatch(suppressWarnings(suppressMessages(rules[[name]](x, most))), error = function(e) -1)
  }, 0)
}

at_kappa <- function(kappa) list(3, function(seed) standard(kappa, seed = seed)$x)
settings <- list(
  `pure noise` = list(0, function(seed) standard(1, strength = 0, seed = seed)$x),
  `kappa 1` = at_kappa(1), `kappa 100` = at_kappa(100), `kappa 1e4` = at_kappa(1e4),
  `kappa 1e6` = at_kappa(1e6),
  `Poisson, lambda 10` = list(3, function(seed) simulate_poisson(1000, 100, 10)$x),
  `noise correlation 0.3` = list(3, function(seed) correlated(0.3, seed)),
  `noise correlation 0.5` = list(3, function(seed) correlated(0.5, seed)),
  `30 equal components` = list(30, function(seed) simulate_lowrank(1000, 100, rep(60, 30), 1)$x),
  `12 items, 3 factors` = list(3, function(seed) questionnaire())
)
right <- t(sapply(settings, function(setting) {
  found <- sapply(1:100, function(seed) {
    set.seed(seed)
    used <- if (seed <= 10) names(rules) else c("distinct", "Onatski", "ScreeNOT")
    answers(setting[[2]](seed), if (setting[[1]] > 20) 40 else 20, used)
  })
  100 * rowMeans(found == setting[[1]], na.rm = TRUE)
}))
report("% right in 100 draws; in the first 10 of them for the two slow rules", data.frame(
  Setting = names(settings), right, check.names = FALSE
))

exactly <- function(covmat, n_obs) {
  MASS::mvrnorm(n_obs, numeric(ncol(covmat)), covmat, empirical = TRUE)
}
set.seed(1)
sets <- list(
  `bfi: 5 scales` = psych::bfi[1:25], `Harman74: 4 or 5` = exactly(Harman74.cor$cov, 145),
  `Thurstone: 3` = exactly(psych::Thurstone, 213), `Holzinger: 4` = exactly(psych::Holzinger, 355),
  `FRED-MD: about 8` = fred_md(), `tissue: 7 tissues` = dslabs::tissue_gene_expression$x,
  `pbmc, 400 genes: 5 types` = log_normalise(most_seen(pbmc()$counts, 400))
)
found <- t(sapply(sets, function(x) {
  answers(na.omit(as.matrix(x)), 20, setdiff(names(rules), if (ncol(x) > 200) "fa.parallel"))
}))
report("Ranks chosen on real data, at most 20", data.frame(
  `Data: what is known` = names(sets), found, check.names = FALSE
))
