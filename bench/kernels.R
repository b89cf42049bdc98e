# Each Gram kernel against the processor's peak.
source("bench/common.R")
internal <- asNamespace("dhpca")

build <- tempfile("peak")
dir.create(build)
stopifnot(file.copy("bench/peak.c", build))
shared <- file.path(build, paste0("peak", .Platform$dynlib.ext))
stopifnot(system2(
  file.path(R.home("bin"), "R"), c("CMD", "SHLIB", "-o", shared, file.path(build, "peak.c")),
  env = c("PKG_CFLAGS=-fopenmp", "PKG_LIBS=-fopenmp"), stdout = FALSE
) == 0)
spin <- dyn.load(shared)$spin

x <- threshold_data(10000, 1000)$x
view <- internal$as_input(x)$view
kernels <- setNames(nm = c(internal$native_machine()$kernels, "blas"))
grams <- lapply(kernels, function(kernel) {
  function() internal$view_gram(view, list(kernel = kernel, threads = 2L))
})
widths <- c(avx512 = 8L, avx2 = 4L)
widths <- widths[names(widths) %in% kernels]
peaks <- lapply(widths, function(width) function() .Call(spin, 0.5, width))
times <- median_seconds(c(peak = peaks, grams), rounds = 9)
peak <- vapply(peaks, function(run) run(), 0) / times[paste0("peak.", names(widths))] / 1e9
rates <- 10000 * 1000 * 1001 / times[kernels] / 1e9
calls <- median_seconds(lapply(kernels, function(kernel) {
  function() withr::with_options(list(dhpca.kernel = kernel), dhpca(x, 3))
}))
report("The Gram matrix's rate over the processor's peak, at 10,000 x 1,000", data.frame(
  Kernel = kernels, `GFLOP/s` = rates, `Over the peak` = rates / peak[kernels],
  `Whole call over the first kernel's` = calls / calls[[1]], check.names = FALSE
))
