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
times <- median_seconds(c(peak = function() .Call(spin, 0.5), grams), rounds = 9)
peak <- .Call(spin, 0.5) / times[["peak"]] / 1e9
rates <- 10000 * 1000 * 1001 / times[kernels] / 1e9
whole_calls <- function(data) {
  1e3 * median_seconds(lapply(kernels, function(kernel) {
    function() withr::with_options(list(dhpca.kernel = kernel), dhpca(data, 3))
  }))
}
title <- sprintf("Kernels on the stock BLAS; the measured FMA peak is %.0f GFLOP/s", peak)
report(title, data.frame(
  Kernel = kernels, `Gram GFLOP/s at 10,000 x 1,000` = rates, `% of peak` = 100 * rates / peak,
  `Whole call there, ms` = whole_calls(x), `At 40,000 x 200, ms` = whole_calls(tall),
  check.names = FALSE
))

taller <- threshold_data(400000, 200)$x
times <- median_seconds(list(a = function() dhpca(tall, 3), b = function() dhpca(taller, 3)))
report("Ten times the observations", data.frame(
  Size = c("40,000 x 200", "400,000 x 200"), ms = 1e3 * times, Ratio = times / times[[1]]
))
