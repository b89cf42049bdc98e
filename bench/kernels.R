# Each Gram kernel against the processor's peak, and growth with the observations.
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
tall <- threshold_data(40000, 200)$x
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
whole_calls <- function(data, ...) {
  1e3 * median_seconds(c(lapply(kernels, function(kernel) {
    function() withr::with_options(list(dhpca.kernel = kernel), dhpca(data, 3))
  }), ...))
}
on_tall <- whole_calls(tall, crossprod = function() crossprod(tall))
report("Kernels on the stock BLAS", data.frame(
  Kernel = kernels, `Gram GFLOP/s at 10,000 x 1,000` = rates, `Its FMA peak` = peak[kernels],
  `% of peak` = 100 * rates / peak[kernels], `Whole call there, ms` = whole_calls(x),
  `At 40,000 x 200, ms` = on_tall[kernels],
  `Times faster than crossprod` = on_tall[["crossprod"]] / on_tall[kernels], check.names = FALSE
))

taller <- threshold_data(400000, 200)$x
times <- median_seconds(list(a = function() dhpca(tall, 3), b = function() dhpca(taller, 3)))
on_threads <- function(count) function() dhpca(x, 3, control = dhpca_control(threads = count))
threaded <- median_seconds(list(one = on_threads(1), two = on_threads(2)))
report("Threads at 10,000 x 1,000", data.frame(
  Threads = 1:2, ms = 1e3 * threaded, Gain = threaded[[1]] / threaded
))
report("Ten times the observations", data.frame(
  Size = c("40,000 x 200", "400,000 x 200"), ms = 1e3 * times, Ratio = times / times[[1]]
))
