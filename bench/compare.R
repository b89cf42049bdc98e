# dhpca_compare() on real data, on known models, and beside the same fits made one by one.
source("bench/common.R")
source("bench/data.R")
source("tests/testthat/helper-data.R")

economy <- na.omit(fred_md())
sets <- list(
  list("bfi", psych::bfi[1:25], TRUE), list("Personality", personality(), TRUE),
  list("Ability tests", ability_tests(), TRUE), list("FRED-MD", economy, FALSE),
  list("FRED-MD", economy, TRUE), list("Returns", returns(), FALSE),
  list("PM10", pm10(), FALSE), list("Olive oils", Filter(is.numeric, dslabs::olive), TRUE),
  list("brca", dslabs::brca$x, TRUE), list("Tissues", dslabs::tissue_gene_expression$x, FALSE),
  list("Gasoline", unclass(package_data("pls", "gasoline")$gasoline$NIR), FALSE),
  list("pbmc, sparse", log_normalise(most_seen(pbmc()$counts, 400)), FALSE)
)
report("Held-out R^2 at the chosen rank", do.call(rbind, lapply(sets, function(set) {
  set.seed(1)
  comparison <- quietly(dhpca_compare(set[[2]], scale = set[[3]]))
  chosen <- comparison[comparison$chosen, ]
  at_rank <- comparison[comparison$rank == chosen$rank, ]
  best_pca <- max(comparison$r_squared[comparison$method == "svd"], na.rm = TRUE)
  data.frame(
    Data = paste0(set[[1]], ", ", describe_size(set[[2]]), if (set[[3]]) ", scaled"),
    Rank = chosen$rank, t(setNames(round(at_rank$r_squared, 3), at_rank$method)),
    Chosen = chosen$method, `Error of its gain` = round(chosen$gain_error, 3),
    `svd at its best rank` = round(best_pca, 3), check.names = FALSE
  )
})))

models <- list(
  Equal = function(seed) standard(10, seed = seed)$signal + rnorm(1e5, sd = 0.5),
  `By variable` = function(seed) standard(10, seed = seed)$x,
  `Both ways` = function(seed) two_way(row_noises$lognormal, seed = seed)$x
)
choices <- vapply(models, function(draw) {
  chosen <- table(vapply(1:20, function(seed) {
    set.seed(seed + 500)
    comparison <- quietly(dhpca_compare(draw(seed)))
    paste(comparison[comparison$chosen, 1:2], collapse = " at rank ")
  }, ""))
  toString(paste0(names(chosen), ": ", chosen))
}, "")
report(
  "Choices in 20 draws at 1,000 x 100, rank 3", data.frame(Noise = names(models), Chosen = choices)
)

x <- threshold_data(10000, 500)$x
fold <- rep_len(1:5, 10000)
candidates <- expand.grid(rank = c(2, 3, 4, 6), method = c("svd", "deflated", "ml"))
training <- lapply(1:5, function(k) x[fold != k, ])
times <- median_seconds(rounds = 2, list(
  `dhpca() for each` = function() {
    for (rows in training) quietly(
      Map(dhpca, list(rows), candidates$rank, paste(candidates$method))
    )
  },
  `dhpca_compare()` = function() {
    quietly(dhpca_compare(x, unique(candidates$rank), levels(candidates$method), folds = fold))
  }
))
report("Sixty fits at 10,000 x 500", data.frame(
  Route = names(times), Seconds = times, Ratio = times / times[[1]]
))
