# Dense data with far more variables than observations.
source("bench/real.R")

cells <- pbmc()$counts
set.seed(1)
few_cells <- cells[sample(nrow(cells), 340), ]
few_cells <- log1p(1e4 * as.matrix(few_cells / Matrix::rowSums(few_cells)))
report_races(
  list(Genotypes = genotypes(), Leukaemia = leukaemia(), `pbmc cells` = few_cells), c(5, 20, 50),
  "Wide data: seconds"
)

sizes <- list(genotypes(2e4), genotypes(2e5), genotypes(2e4, 100))
fits <- lapply(sizes, function(x) function() quietly(dhpca(x, 5)))
times <- median_seconds(setNames(fits, vapply(sizes, describe_size, "")), 2)
report("Ten times the variables, and the observations: genotypes at rank 5", data.frame(
  Size = names(times), ms = 1e3 * times, Ratio = times / times[[1]],
  `Peak MB` = vapply(fits, peak_megabytes, 0), check.names = FALSE
))
