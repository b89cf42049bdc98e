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
report("500 x 200,000 in HDF5 (800 MB), rank 3, with R's vectors capped at 400 MB", data.frame(
  Seconds = result$time, `Largest process, MB` = result$peak,
  `Largest difference in scores` = sprintf("%.0e", max(abs(result$fit$x - expected$x))),
  check.names = FALSE
))

cells <- log_normalise(pbmc()$counts)
batch <- factor(seq_len(nrow(cells)) %% 2)
rows <- lapply(list(most_seen(cells, 2000), cells), function(sparse) {
  residuals <- ResidualMatrix::ResidualMatrix(sparse, model.matrix(~batch))
  times <- median_seconds(rounds = 1, list(
    Sparse = function() dhpca(sparse, 10), ResidualMatrix = function() dhpca(residuals, 10)
  ))
  data.frame(Size = describe_size(sparse), t(times), Ratio = times[[2]] / times[[1]])
})
report("pbmc less two batches' means, at rank 10: seconds", do.call(rbind, rows))
