local_unlimited <- function(frame = parent.frame()) {
  limits <- c(
    "_R_CHECK_PACKAGE_NAME_", "OMP_NUM_THREADS", "OMP_THREAD_LIMIT", "MC_CORES", scheduler_variables
  )
  withr::local_envvar(stats::setNames(rep(NA, length(limits)), limits), .local_envir = frame)
  withr::local_options(mc.cores = NULL, dhpca.threads = NULL, .local_envir = frame)
}

test_that("the default is half of the processors, and obeys what the process was granted", {
  skip_if(is_forked_child())
  local_unlimited()
  expect_equal(vapply(c(1, 2, 3, 8, 17), default_threads, 1L, granted = Inf), c(1, 2, 2, 4, 8))
  of_32 <- function(...) withr::with_envvar(c(...), default_threads(32, Inf))
  expect_equal(of_32(OMP_NUM_THREADS = "24,2"), 24)
  expect_equal(of_32(OMP_NUM_THREADS = 64), 32)
  expect_equal(of_32(OMP_NUM_THREADS = "many", OMP_THREAD_LIMIT = 0), 16)
  expect_equal(of_32(OMP_THREAD_LIMIT = 3), 3)
  expect_equal(of_32(SLURM_CPUS_PER_TASK = 6), 3)
  expect_equal(of_32(NSLOTS = 1), 1)
  expect_equal(of_32(MC_CORES = 3), 3)
  expect_equal(of_32(`_R_CHECK_PACKAGE_NAME_` = "any", OMP_NUM_THREADS = 8), 2)
  withr::local_options(mc.cores = 1)
  expect_identical(dhpca_control()$threads, 1L)
  withr::local_options(dhpca.threads = 5)
  expect_identical(dhpca_control()$threads, 5L)
})

test_that("a cluster's worker takes one thread unless it is asked for more", {
  skip_unless_installed_copy()
  local_unlimited()
  cluster <- parallel::makePSOCKcluster(1)
  on.exit(parallel::stopCluster(cluster), add = TRUE)
  parallel::clusterCall(cluster, eval, bquote(.libPaths(.(.libPaths()))), globalenv())
  threads <- parallel::clusterEvalQ(cluster, {
    c(dhpca::dhpca_control()$threads, dhpca::dhpca_control(threads = 2)$threads)
  })
  expect_identical(threads[[1]], 1:2)
  used <- function(control) {
    in_worker <- function(control) asNamespace("dhpca")$check_control(control)$threads
    parallel::clusterCall(cluster, `environment<-`(in_worker, globalenv()), control)[[1]]
  }
  expect_identical(used(dhpca_control(tol = 1e-4)), 1L)
  expect_identical(used(dhpca_control(threads = 2)), 2L)
  expect_identical(used(revise(dhpca_control(), threads = 3)), 3L)
})

test_that("the workers of mirai, crew and clustermq, and a job that parallelly knows, take one", {
  skip_unless_installed_copy()
  skip_if_not_installed("parallelly")
  local_unlimited()
  show <- quote(cat(dhpca::dhpca_control()$threads))
  skip_if(run_rscript(show) == "1", "there is only one processor")
  commands <- c("mirai::daemon", "mirai:::.daemon", "crew::crew_worker", "clustermq:::worker")
  for (command in commands) {
    expect_identical(run_rscript(show, command), "1")
  }
  job <- c(SLURM_JOB_NUM_NODES = 1, SLURM_CPUS_ON_NODE = 1)
  expect_identical(withr::with_envvar(job, run_rscript(show)), "1")
})

test_that("a container's limit is found in either layout of control groups", {
  root <- withr::local_tempdir()
  put <- function(path, text) {
    dir.create(dirname(file.path(root, path)), recursive = TRUE, showWarnings = FALSE)
    writeLines(text, file.path(root, path))
    file.path(root, path)
  }
  room <- function(...) {
    container_room(container_limit(put("groups", c(...)), root), put("status", "RssAnon: 2 kB"))
  }
  put("jobs/memory.max", "900000")
  put("jobs/mine/memory.max", "max")
  put("memory/batch/memory.limit_in_bytes", "500000")
  expect_equal(room("0::/jobs/mine"), 900000 - 2048)
  expect_equal(room("3:cpu:/jobs", "4:memory:/batch/step"), 500000 - 2048)
  expect_equal(room("0::/"), Inf)
  # With both layouts, a path holds only in the hierarchy of its own line.
  expect_equal(room("4:memory:/jobs", "0::/batch"), Inf)
  expect_equal(room("4:cpu,memory:/batch", "0::/jobs"), 500000 - 2048)
  put("memory.max", "700000")
  expect_equal(room("0::/"), 700000 - 2048)
  expect_equal(room("4:memory:/"), Inf)
  expect_equal(container_limit(file.path(root, "none"), root), Inf)

  processors <- function(...) container_processors(put("groups", c(...)), root)
  put("jobs/cpu.max", "250000 100000")
  put("jobs/mine/cpu.max", "max 100000")
  put("cpu/cpu.cfs_quota_us", "-1")
  put("cpu/batch/cpu.cfs_quota_us", "25000")
  for (folder in c("cpu", "cpu/batch")) put(file.path(folder, "cpu.cfs_period_us"), "50000")
  expect_equal(processors("0::/jobs/mine"), 3)
  expect_equal(processors("2:cpu,cpuacct:/batch/step"), 1)
  expect_equal(processors("2:cpu,cpuacct:/", "3:cpuset:/batch", "0::/"), Inf)
})

test_that("R's failures to allocate are known in any wording, and other errors pass", {
  for (text in c(
    "vector memory exhausted", "vector memory exhausted (limit reached?)",
    "cons memory limit of 350000 nodes reached, see mem.maxNSize()",
    "cannot allocate memory block of size 134217728 Tb"
  )) {
    expect_dhpca_error(catch_memory(stop(text)), "memory", "R ran out of memory")
  }
  expect_error(catch_memory(stop("cannot allocate seats")), class = "simpleError")
  skip_unless_installed_copy()
  withr::local_envvar(LANGUAGE = "fr")
  output <- run_rscript(quote({
    failure <- function(code) {
      tryCatch(asNamespace("dhpca")$catch_memory(code), error = function(error) class(error)[[1]])
    }
    unlimited <- failure(numeric(2^46))
    invisible(mem.maxVSize(150))
    cat(unlimited, failure(numeric(1e8)), failure(stop("2 Gb", call. = FALSE)))
  }))
  expect_identical(output, "dhpca_error_memory dhpca_error_memory simpleError")
})

test_that("under a limit on address space a copy is done without, and failure is classed", {
  skip_if_not(nzchar(Sys.which("prlimit")))
  skip_if(nzchar(Sys.getenv("LD_PRELOAD")), "sanitizers need the address space")
  skip_unless_installed_copy()
  withr::local_envvar(LANGUAGE = "de")
  output <- run_rscript(quote({
    library(dhpca)
    x <- matrix(0, 1500, 1e4)
    for (j in 1:1e4) x[, j] <- rnorm(1500) + sin(1:1500)
    size <- function() 4096 * scan("/proc/self/statm", quiet = TRUE)[[1]]
    # OpenBLAS maps its buffers at first use, and retries for ever if it is refused.
    invisible(crossprod(x[, 1:300]))
    invisible(gc())
    system(sprintf("prlimit --pid %d --as=%.0f", Sys.getpid(), size() + 4.5e7))
    limit <- asNamespace("dhpca")$memory_limit()
    failure <- function(code) tryCatch(code, error = function(error) class(error)[[1]])
    refused <- failure(fitted(dhpca(x, 1)))
    options(dhpca.max_memory = Inf)
    fit <- dhpca(x, 1)
    failed <- c(failure(residuals(fit, x)), failure(dhpca(x, 1, weights = c(0, 2:1500))))
    cat(limit < 5e7, fit$converged, refused, failed)
  }))
  expect_identical(output, paste("TRUE TRUE", paste(rep("dhpca_error_memory", 3), collapse = " ")))
})

test_that("a fit with missing cells is refused before it starts, or finishes", {
  x <- with_holes(withr::with_seed(1, simulate_lowrank(1500, 60, rep(200, 12), 1)$x), 0.2)
  withr::local_options(dhpca.progress_interval = 0)
  outcomes <- vapply(c(1.2, 1.8, 2.7, 4) * 1e6, function(limit) {
    withr::local_options(dhpca.max_memory = limit)
    reports <- capture_messages(fit <- tryCatch(
      dhpca(x, 12, control = dhpca_control(progress = TRUE)), dhpca_error_memory = function(e) NULL
    ))
    if (!is.null(fit)) "fitted" else if (any(grepl("iteration", reports))) "late" else "refused"
  }, "")
  expect_setequal(outcomes, c("refused", "fitted"))
})

test_that("the Gram matrix of data in blocks is summed in place", {
  skip_if_not_installed("DelayedArray")
  x <- DelayedArray::DelayedArray(matrix(sin((1:6e5)^2), 500))
  withr::local_options(dhpca.max_memory = 1.8e7)
  view <- as_input(x)$view
  expect_gt(length(view$blocks), 3)
  expect_lt(peak_bytes(gram <- view_gram(view, quiet_engine())), 2.5 * 8 * 1200^2)
  expect_equal(gram$off_diagonal + diag(gram$diagonal), crossprod(as.matrix(x)))
})
