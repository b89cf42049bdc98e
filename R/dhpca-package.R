#' @description
#' Principal component analysis for variables that are not equally noisy. Start
#' with [dhpca()] or `vignette("dhpca")`; [dhpca_tensor()] is for arrays.
#'
#' @section Options:
#' * `dhpca.threads` (whole number): the most threads to use. They live only during a call, and
#'   a small fit starts few. The default is `OMP_NUM_THREADS`, or else half of the processors that
#'   the process may use, and at least two if it has two. Its affinity, a container's quota and a
#'   job's grant from Slurm, PBS, Grid Engine or LSF all count. The default is 1 in a cluster's
#'   worker. It is no more than `options(mc.cores)` or `MC_CORES`, than 2 under `R CMD check`, or
#'   than `parallelly::availableCores()` if that package is installed. Whatever is asked,
#'   `OMP_THREAD_LIMIT` holds, and a forked process uses one thread. Without parallelly, a fork is
#'   noticed only if dhpca was loaded before it.
#' * `dhpca.kernel` (string, default `"auto"`): forces the code that forms the
#'   Gram matrix: `"avx512"`, `"avx2"`, `"neon"`, `"portable"`, or `"blas"` for
#'   `dsyrk`.
#'   `"auto"` takes the widest vector kernel that the processor runs. Where there
#'   is none it takes `dsyrk` if R reports a tuned BLAS, and the
#'   portable kernel otherwise.
#' * `dhpca.progress_interval` (seconds, default 1): the wait before, and between,
#'   progress reports.
#' * `dhpca.max_memory` (bytes): a request that needs more is refused before it starts.
#'   The default is the least of the physical memory and of what the process's own limits,
#'   R's limit on vectors and a Linux container leave.
#' * `dhpca.block_memory` (bytes): how much of the data on disk a process may keep in memory, when
#'   a fit reads it again and again. The default is 250 MB, or a quarter of the limit if less.
#'
#' @section Limits:
#' With \eqn{n} observations, \eqn{p} variables and rank \eqn{r}, beyond the input:
#'
#' | Step | Bytes, about |
#' |---|---|
#' | any fit, and its scores | \eqn{120 p (r + 8)}, and \eqn{48 n r} |
#' | `solver = "dense"` (at most 46,340 variables) | \eqn{32 p^2} more |
#' | `solver = "iterative"` | \eqn{8 p^2} more; twice that for `"separable"` |
#' | `solver = "matrix_free"` | \eqn{8 n (r + 24)} more |
#' | single-precision copy, from rank 6 or 500 variables | 4 a cell (sparse: 6 an entry) |
#' | missing cells | 40 each, and \eqn{8 (r + 2) (p (r + 35) + n (r + 19) / 2)} |
#' | `unstored = "missing"` | the same, with 100 for each stored cell instead |
#' | [dhpca_moments()] | \eqn{32 p^2} |
#' | `confint(parm = "covariance")` | \eqn{64 p^2}, or twice that from replicates |
#' | `fitted()`: the signal; a covariance | \eqn{8 n p}; \eqn{40 p^2} |
#'
#' A dense matrix may have more than \eqn{2^{31}} cells. A data frame is copied
#' once into a matrix, and a matrix with blank rows or columns once without
#' them. An interrupt is noticed within a second, except during one call to
#' LAPACK or BLAS: that matters at ranks in the hundreds, or if you force the dense
#' solver or `dsyrk` on thousands of variables.
#'
#' @aliases dhpca-package NULL
#' @keywords internal
#' @useDynLib dhpca, .registration = TRUE, .fixes = "C_"
"_PACKAGE"
