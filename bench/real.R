# Real sparse and wide data at the ranks people use, beside both peers.
source("bench/common.R")
source("bench/data.R")

race_peers <- function(name, x, rank) {
  fit <- function(...) suppressMessages(dhpca(x, rank, ...))
  times <- median_seconds(rounds = 2, list(
    dhpca = fit, svd = function() fit("svd"),
    irlba = function() irlba::irlba(x, rank, center = Matrix::colMeans(x)),
    RSpectra = function() RSpectra::svds(x, rank, opts = list(center = TRUE))
  ))
  usual <- fit()
  tight <- fit(control = dhpca_control(tol = 1e-9))
  relative <- function(field) max(abs(usual[[field]] - tight[[field]]) / max(tight[[field]]))
  data.frame(
    Data = sprintf("%s, %s", name, describe_size(x)),
    Rank = rank, t(times), `dhpca / irlba` = times[["dhpca"]] / times[["irlba"]],
    `dhpca / faster peer` = times[["dhpca"]] / min(times[c("irlba", "RSpectra")]),
    `svd / faster peer` = times[["svd"]] / min(times[c("irlba", "RSpectra")]),
    `Off tol 1e-9` = sprintf(
      "%.0e", max(relative("sdev"), relative("noise_var"), subspace_error(usual, tight))
    ),
    `Peak MB` = peak_megabytes(fit), check.names = FALSE
  )
}

report_races <- function(sets, ranks = c(10, 50), title = "Seconds") {
  each <- length(ranks)
  table <- do.call(
    rbind, Map(race_peers, rep(names(sets), each = each), rep(sets, each = each), ranks)
  )
  means <- vapply(table[grep(" / ", names(table))], geometric_mean, 0)
  report(paste0(
    title, " on the ", blas_name(), "; the ratios' geometric means are ", toString(round(means, 2))
  ), table)
}

if (sys.nframe() == 0) {
  cells <- pbmc()$counts
  all_genes <- log_normalise(cells)
  report_races(list(
    `pbmc` = log_normalise(most_seen(cells, 2000)), `pbmc, all genes` = all_genes,
    `Film reviews` = log_normalise(reviews()), `Press articles` = log_normalise(press()),
    `Leukaemia, dense` = leukaemia(),
    `Genotypes, dense` = genotypes(),
    `pbmc, dense` = as.matrix(log_normalise(most_seen(cells, 400)))
  ))
  if (blas_name() == "stock BLAS") {
    stacked <- do.call(rbind, rep(list(all_genes), 10))
    fits <- list(function() dhpca(all_genes, 10), function() dhpca(stacked, 10))
    times <- median_seconds(setNames(fits, c("once", "ten times")))
    report("Ten times the non-zero cells: pbmc with all genes, stacked, at rank 10", data.frame(
      `Input MB` = c(object.size(all_genes), object.size(stacked)) / 1e6, Seconds = times,
      Ratio = times / times[[1]], `Peak MB` = vapply(fits, peak_megabytes, 0), check.names = FALSE
    ))
  }
}
