# Correlated noise: what allowing for it gains, and what it costs.
source("bench/common.R")
source("tests/testthat/helper-data.R")

mean_of <- function(draws, measure) rowMeans(sapply(seq_len(draws), measure))

errors <- t(sapply(c(3, 1e4), function(kappa) {
  mean_of(20, function(seed) {
    sim <- grouped_noise(kappa, seed)
    error <- function(...) subspace_error(quietly(dhpca(sim$x, 3, ...)), sim$u)
    c(
      svd = error("svd"), deflated = error(), ml = error("ml"),
      `Groups given` = error(correlated = sim$groups), Found = error(correlated = "auto"),
      `ml, groups given` = error("ml", correlated = sim$groups)
    )
  })
}))
report(
  "Mean error over 20 draws, with noise correlated by 0.7 in groups of five",
  data.frame(Kappa = c(3, 1e4), errors, check.names = FALSE)
)

found <- sapply(c(1, 100, 1e4, 1e6), function(kappa) {
  sum(sapply(1:25, function(seed) {
    x <- standard(kappa, seed = seed + 100 * log10(kappa))$x
    nrow(quietly(dhpca(x, 3, correlated = "auto"))$correlated) > 0
  }))
})
cat("Draws of the paper's model in which a pair was found:", sum(found), "of 100\n\n")

# How far the subspace of the first variables moves from that of the `plain` fit to them.
moved <- function(plain, x, ...) {
  fit <- quietly(dhpca(x, plain$rank, scale = TRUE, ...))
  c(subspace_error(fit$rotation[rownames(plain$rotation), ], plain), nrow(fit$correlated))
}
bfi <- as.matrix(psych::bfi[1:25])
plain <- dhpca(bfi, 5, scale = TRUE)
copies <- mean_of(10, function(seed) {
  set.seed(seed)
  items <- sample(25, 3)
  x <- cbind(bfi, `colnames<-`(bfi[, items] + rnorm(8400, sd = 0.4), c("a", "b", "c")))
  c(
    moved(plain, x), moved(plain, x, correlated = cbind(items, 26:28)),
    moved(plain, x, correlated = "auto")
  )
})
spi <- psychTools::spi[11:145]
small_factors <- moved(quietly(dhpca(spi, 27, scale = TRUE)), spi, correlated = "auto")
report("How far the subspace moves", data.frame(
  Data = c(
    paste("bfi with three near copies,", c("ignored", "given", "found")),
    "135 personality items at rank 27, pairs found"
  ),
  Move = c(copies, small_factors)[c(1, 3, 5, 7)], Pairs = c(copies, small_factors)[c(2, 4, 6, 8)]
))

# Three populations in families of five, whose members share half of their genes.
relationships <- function(n_people, n_markers) {
  set.seed(1)
  family <- rep(seq_len(n_people / 5), each = 5)
  draw <- function(count) matrix(rnorm(n_markers * count), n_markers)
  markers <- 0.1 * draw(3)[, family %% 3 + 1] + sqrt(0.5) * draw(max(family))[, family] +
    sqrt(0.5) * draw(n_people)
  list(covmat = dhpca_moments(markers)$crossprod / n_markers, family = family)
}
tall <- grouped_noise(3, n_obs = 10000, n_vars = 1000)
people <- relationships(5000, 5000)
cost <- function(data, fit, groups) {
  times <- median_seconds(rounds = 3, list(
    plain = fit, given = function() fit(correlated = groups),
    found = function() fit(correlated = "auto")
  ))
  data.frame(Data = data, Seconds = times[[1]], Given = times[[2]] / times[[1]],
             Found = times[[3]] / times[[1]])
}
report("Time with pairs over that of the plain fit", rbind(
  cost("10,000 x 1,000", function(...) quietly(dhpca(tall$x, 3, ...)), tall$groups),
  cost("10,000 x 1,000, ml", function(...) quietly(dhpca(tall$x, 3, "ml", ...)), tall$groups),
  cost("Relationships of 5,000 people", function(...) {
    quietly(dhpca(covmat = people$covmat, n_obs = 5000, rank = 3, ...))
  }, people$family)
))
