# Data that is read in blocks.
source("bench/common.R")
source("bench/data.R")

# An HDF5 file of genes by cells, fitted in a process whose heap is capped at half its size.
x <- t(threshold_data(10000, 500)$x)[, rep(1:10000, 20)]
expected <- dhpca(x, 3, variables = "rows")
file <- tempfile(fileext = ".h5")
invisible(HDF5Array::writeHDF5Array(x, file, "x", chunkdim = c(500, 1000), level = 0))
process <- parallel::makePSOCKcluster(1)
result <- parallel::clusterCall(process, function(file, megabytes) {
  disk <- HDF5Array::HDF5Array(file, "x")
  stopifnot(mem.maxVSize(400e6 / 2^20) < 400)
  time <- system.time(fit <- dhpca::dhpca(disk, 3, variables = "rows"))[["elapsed"]]
  list(fit = fit, time = time, peak = megabytes("VmHWM"))
}, file, process_megabytes)[[1]]
parallel::stopCluster(process)
cat(sprintf(
  paste(
    "An HDF5 file of 500 x 200,000 (800 MB) is fitted at rank 3 in %.1f s, by a process of %.0f MB",
    "whose vectors are capped at 400 MB. Its scores are within %.0e of the fit in memory.\n\n"
  ),
  result$time, result$peak, max(abs(result$fit$x - expected$x))
))

# A matrix that counts the cells that are read from it.
counted <- methods::setClass("CountedSeed", list(cells = "matrix"))
invisible(methods::setMethod("dim", "CountedSeed", function(x) dim(x@cells)))
invisible(methods::setMethod(DelayedArray::extract_array, "CountedSeed", function(x, index) {
  cells <- DelayedArray::extract_array(x@cells, index)
  read <<- read + length(cells)
  cells
}))
read <- 0
whole <- threshold_data(50000, 200)$x
holed <- hide(whole, 0.1)
passes <- function(x, limit, ...) {
  withr::local_options(dhpca.max_memory = limit * 8 * length(x))
  disk <- DelayedArray::DelayedArray(counted(cells = x))
  read <<- 0
  quietly(dhpca(disk, ...))
  read / length(x)
}
fits <- list(
  Plain = list(whole, 3), Separable = list(whole, 3, "separable"), Missing = list(holed, 3),
  `Missing, ml` = list(holed, 3, "ml"), `Missing, separable` = list(holed, 3, "separable"),
  `Missing, rank chosen` = list(holed)
)
limits <- c(8, 2)
counts <- sapply(fits, function(fit) {
  sapply(limits, function(limit) do.call(passes, c(fit[1], limit, fit[-1])))
})
report("Cells read over the cells on disk, at 50,000 x 200", data.frame(
  `Memory limit over the data` = limits, round(counts, 1), check.names = FALSE
))

cells <- log_normalise(pbmc()$counts)
batch <- factor(seq_len(nrow(cells)) %% 2)
rows <- lapply(list(most_seen(cells, 2000), cells), function(sparse) {
  residuals <- ResidualMatrix::ResidualMatrix(sparse, model.matrix(~batch))
  times <- median_seconds(rounds = 3, list(
    Sparse = function() dhpca(sparse, 10), ResidualMatrix = function() dhpca(residuals, 10)
  ))
  data.frame(Size = describe_size(sparse), Ratio = times[[2]] / times[[1]])
})
report(
  "Time for a ResidualMatrix of two batches over that for its sparse pbmc data, at rank 10",
  do.call(rbind, rows)
)
