# How time grows with the data, the memory that a fit needs, and data in pieces.
source("bench/common.R")
source("bench/data.R")

genes <- log_normalise(pbmc()$counts)
stacked <- do.call(rbind, rep(list(genes), 10))
growth <- function(what, rank, small, large) {
  fit_to <- function(x) {
    # Or the first timed call would also make the data.
    force(x)
    function() quietly(dhpca(x, rank))
  }
  times <- median_seconds(list(small = fit_to(small), large = fit_to(large)), 3)
  data.frame(
    `Ten times the` = what, From = describe_size(small), Rank = rank,
    Ratio = times[[2]] / times[[1]], check.names = FALSE
  )
}
report("Time on ten times the data over that on once", rbind(
  growth("Observations", 3, threshold_data(40000, 200)$x, threshold_data(400000, 200)$x),
  growth("Variables", 5, genotypes(2e4), genotypes(2e5)),
  growth("Sparse rows", 10, genes, stacked)
))

# Six groups of observations, each favouring its own sixth of the variables,
# leave five components after centring.
set.seed(1)
entries <- 5.02e6
rows <- sample(50000, entries, TRUE)
columns <- sample(20000, entries, TRUE)
favoured <- runif(entries) < 0.3
columns[favoured] <- 6 * sample(0:3332, sum(favoured), TRUE) + rows[favoured] %% 6 + 1
grouped <- Matrix::sparseMatrix(rows, columns, x = 1 + rpois(entries, 1), dims = c(50000, 20000))
memory <- function(name, x, rank) {
  input <- as.numeric(object.size(x)) / 1e6
  data.frame(
    Data = paste0(name, ", ", describe_size(x)), Rank = rank, `Input MB` = input,
    dhpca = peak_megabytes(function() quietly(dhpca(x, rank))) / input,
    irlba = peak_megabytes(function() irlba::irlba(x, rank, center = Matrix::colMeans(x))) / input,
    check.names = FALSE
  )
}
report("Peak memory beyond the input, over the input", rbind(
  memory("Tall", threshold_data(10000, 1000)$x, 3),
  memory("Wide", threshold_data(200, 50000, c(10, 2, 2))$x, 3),
  memory("Sparse, simulated", grouped, 5), memory("Sparse, pbmc stacked", stacked, 10),
  memory("Sparse, pbmc stacked", stacked, 50), memory("Sparse, pbmc", genes, 10),
  memory("Sparse, pbmc", genes, 50)
))
rm(genes, stacked, grouped, rows, columns, favoured)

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
report("Time over the first row's, for 200 variables in pieces of 50,000 rows", data.frame(
  Rows = 50000 * runs$pieces, Workers = runs$workers, Seconds = times, Ratio = times / times[[1]],
  `Largest process, MB` = apply(results[2, , ], 1, max), check.names = FALSE
))
