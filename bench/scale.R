# Wide data, sparse data, and data in pieces.
source("bench/common.R")

sim <- threshold_data(200, 50000, c(10, 2, 2))
x <- sim$x
race("Dense 200 x 50,000 (80 MB), rank 3", list(
  dhpca = function() dhpca(x, 3),
  `irlba::irlba` = function() irlba::irlba(x, 3, center = colMeans(x))$v
), sim$u)

# Six groups of observations, each favouring its own sixth of the variables,
# leave five components after centring.
set.seed(1)
entries <- 5.02e6
rows <- sample(50000, entries, TRUE)
columns <- sample(20000, entries, TRUE)
favoured <- runif(entries) < 0.3
columns[favoured] <- 6 * sample(0:3332, sum(favoured), TRUE) + rows[favoured] %% 6 + 1
x <- Matrix::sparseMatrix(rows, columns, x = 1 + rpois(entries, 1), dims = c(50000, 20000))
truth <- scale(outer((seq_len(20000) - 1) %% 6, 1:5, "=="), scale = FALSE)
rm(rows, columns, favoured, sim)
title <- sprintf(
  "Sparse 50,000 x 20,000, %.1f million entries (%.0f MB), rank 5",
  length(x@x) / 1e6, object.size(x) / 1e6
)
race(title, list(
  dhpca = function() dhpca(x, 5),
  `irlba::irlba` = function() irlba::irlba(x, 5, center = Matrix::colMeans(x))$v
), truth)

# Every source is the same 80 MB file, so this times reading and reducing, not the disk.
file <- tempfile(fileext = ".rds")
saveRDS(threshold_data(50000, 200)$x, file, compress = FALSE)
in_fresh_process <- function(pieces, workers) {
  process <- parallel::makePSOCKcluster(1)
  on.exit(parallel::stopCluster(process))
  parallel::clusterCall(process, function(file, pieces, workers, seconds, megabytes) {
    options(socketOptions = "no-delay")
    if (workers > 1) future::plan(future::multisession, workers = workers)
    dhpca::dhpca_collect(rep(file, 2), readRDS)
    time <- seconds(function() dhpca::dhpca(dhpca::dhpca_collect(rep(file, pieces), readRDS), 3))
    peaks <- lapply(seq_len(workers), function(i) future::future(megabytes("VmHWM")))
    c(time, max(unlist(future::value(peaks)), megabytes("VmHWM")))
  }, file, pieces, workers, seconds, process_megabytes)[[1]]
}
runs <- data.frame(pieces = c(20, 200, 200), workers = c(1, 1, 2))
results <- replicate(3, mapply(in_fresh_process, runs$pieces, runs$workers))
times <- apply(results[1, , ], 1, median)
report("200 variables in pieces of 50,000 rows", data.frame(
  Rows = 50000 * runs$pieces, Workers = runs$workers, Seconds = times, Ratio = times / times[[1]],
  `Largest process, MB` = apply(results[2, , ], 1, max), check.names = FALSE
))
