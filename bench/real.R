# Real sparse and wide data at the ranks people use, beside both peers.
source("bench/common.R")
source("bench/data.R")
ranks <- c(10, 30, 50)

race_peers <- function(rank, x) {
  fit <- function(...) quietly(dhpca(x, rank, ...))
  times <- median_seconds(rounds = 2, list(
    dhpca = fit, svd = function() fit("svd"),
    irlba = function() irlba::irlba(x, rank, center = Matrix::colMeans(x)),
    RSpectra = function() RSpectra::svds(x, rank, opts = list(center = TRUE))
  ))
  usual <- fit()
  tight <- fit(control = dhpca_control(tol = 1e-9))
  relative <- function(field) max(abs(usual[[field]] - tight[[field]]) / max(tight[[field]]))
  peers <- times[c("irlba", "RSpectra")]
  c(
    seconds = times[["dhpca"]], times[["dhpca"]] / c(peers, faster = min(peers)),
    svd = times[["svd"]] / min(peers),
    off = max(relative("sdev"), relative("noise_var"), subspace_error(usual, tight))
  )
}

cells <- pbmc()$counts
set.seed(1)
few_cells <- cells[sample(nrow(cells), 340), ]
sets <- list(
  `pbmc, sparse` = log_normalise(most_seen(cells, 2000)),
  `pbmc, all genes, sparse` = log_normalise(cells),
  `Film reviews, sparse` = log_normalise(reviews()),
  `Press articles, sparse` = log_normalise(press()), Leukaemia = leukaemia(),
  Genotypes = genotypes(), pbmc = as.matrix(log_normalise(most_seen(cells, 400))),
  `pbmc cells` = log1p(1e4 * as.matrix(few_cells / Matrix::rowSums(few_cells)))
)
results <- sapply(sets, function(x) sapply(ranks, race_peers, x), simplify = "array")
by_rank <- function(measure) apply(signif(results[measure, , ], 2), 2, toString)
title <- paste("Time over the peers' at ranks", toString(ranks), "on", blas_name())
report(title, data.frame(
  Data = paste0(names(sets), ", ", vapply(sets, describe_size, "")), Seconds = by_rank("seconds"),
  `Over irlba` = by_rank("irlba"), `Over RSpectra` = by_rank("RSpectra"),
  `svd over the faster` = by_rank("svd"), check.names = FALSE
))
mean_of <- function(measure, at = TRUE) geometric_mean(results[measure, , at])
sparse <- endsWith(names(sets), "sparse")
cat(sprintf(
  paste(
    "Geometric means: %.2f of the faster peer, and %.2f on the dense data; %.2f of RSpectra on",
    "the sparse; `\"svd\"` %.2f of the faster. Off `tol = 1e-9` by at most %.0e.\n\n"
  ),
  mean_of("faster"), mean_of("faster", !sparse), mean_of("RSpectra", sparse), mean_of("svd"),
  max(results["off", , ])
))
