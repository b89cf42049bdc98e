test_that("a forked child does not hang after a threaded fit", {
  skip_on_os("windows")
  x <- withr::with_seed(1, simulate_factor(5000, 120, c(90, 30), 1)$x)
  fit <- function() dhpca(x, 2, control = dhpca_control(threads = 2))$rotation
  expected <- fit()
  job <- parallel::mcparallel(parallel::mclapply(1:2, function(i) fit(), mc.cores = 2))
  result <- parallel::mccollect(job, wait = FALSE, timeout = 120)
  if (is.null(result)) tools::pskill(job$pid, tools::SIGKILL)
  expect_identical(result[[1]], list(expected, expected))
})

test_that("a child that is the first to load the package does not hang either", {
  skip_on_cran()
  skip_on_os("windows")
  skip_if_not_installed("data.table")
  skip_unless_installed_copy()
  output <- run_rscript(quote({
    data.table::setDTthreads(2)
    sorted <- data.table::setorderv(data.table::data.table(a = sin(1:1e6)), "a")
    job <- parallel::mcparallel(dhpca::dhpca(matrix(sin((1:2e6)^2), 2e4), 2, "svd")$rank)
    result <- parallel::mccollect(job, wait = FALSE, timeout = 60)
    if (is.null(result)) tools::pskill(job$pid, tools::SIGKILL)
    writeLines(format(result[[1]]))
  }))
  expect_identical(output, "2")
})

test_that("an interrupt stops the C loop, leaks nothing and leaves R usable", {
  skip_on_os("windows")
  x <- standard(5)$x
  control <- dhpca_control(iterations = 1e5, solver = "iterative", progress = TRUE)
  withr::local_options(dhpca.progress_interval = 0)
  interrupted_fit <- function() {
    reports <- 0
    tryCatch(interrupt = function(condition) reports, withCallingHandlers(
      dhpca(x, 3, control = control),
      message = function(condition) {
        reports <<- reports + 1
        if (reports == 20) tools::pskill(Sys.getpid(), tools::SIGINT)
        invokeRestart("muffleMessage")
      }
    ))
  }
  expected <- dhpca(x, 3)
  for (i in 1:3) interrupted_fit()
  before <- gc()["Vcells", "used"]
  reports <- vapply(1:30, function(i) interrupted_fit(), 0)
  # On a busy machine a signal may now and then be delivered late.
  expect_lte(median(reports), 22)
  expect_lt(gc()["Vcells", "used"] - before, 1e4)
  expect_identical(native_scratch_use()[["held"]], 0)
  expect_identical(dhpca(x, 3), expected)
})

test_that("a fit made while another reports its progress leaves that one's memory alone", {
  x <- standard(5)$x
  withr::local_options(dhpca.progress_interval = 0)
  held <- numeric()
  outer <- withCallingHandlers(
    dhpca(x, 3, control = dhpca_control(progress = TRUE)),
    dhpca_message_progress = function(condition) {
      before <- native_scratch_use()[["held"]]
      dhpca(x[, 1:50], 3)
      held <<- rbind(held, c(before, native_scratch_use()[["held"]]))
      invokeRestart("muffleMessage")
    }
  )
  expect_gt(max(held), 0)
  expect_identical(held[, 2], held[, 1])
  expect_identical(outer$rotation, dhpca(x, 3)$rotation)
  expect_identical(native_scratch_use()[["held"]], 0)
})

test_that("a failed allocation is a classed error in any language, and leaks nothing", {
  skip_on_cran()
  skip_on_os("windows")
  skip_unless_installed_copy()
  withr::local_envvar(LANGUAGE = "de")
  output <- run_rscript(quote({
    library(dhpca)
    # The package's own estimate is lifted, so that R's cap is what stops it.
    options(dhpca.max_memory = Inf)
    invisible(mem.maxVSize(150))
    x <- matrix(sin((1:6e4)^2), 10)
    attempt <- function() {
      tryCatch(
        dhpca(x, 2, control = dhpca_control(solver = "dense")), error = function(e) class(e)[1]
      )
    }
    outcomes <- replicate(3, attempt())
    before <- gc()["Vcells", "used"]
    outcomes <- c(outcomes, replicate(5, attempt()))
    freed <- gc()["Vcells", "used"] - before < 1e5 &&
      asNamespace("dhpca")$native_scratch_use()[["held"]] == 0
    cat(unique(outcomes), freed, dhpca(mtcars, 2)$converged, "\n")
  }))
  expect_identical(trimws(output), "dhpca_error_memory TRUE TRUE")
})

test_that("a request that cannot fit is refused with its size and the alternative", {
  withr::local_options(dhpca.max_memory = 8e9)
  x <- matrix(sin((1:1e6)^2), 5)
  for (solver in c("dense", "iterative")) {
    control <- dhpca_control(solver = solver)
    expect_dhpca_error(
      dhpca(x, 1, control = control), "memory", "200,000 variables.*[GT]B.*matrix_free"
    )
  }
  expect_dhpca_error(dhpca_moments(x), "memory", "TB")
  fit <- quietly(dhpca(x, 1, "svd"))
  expect_identical(fit$solver, "matrix_free")
  expect_dhpca_error(confint(fit), "memory", "2.6 TB.*subspace")
  withr::local_options(dhpca.max_memory = Inf)
  expect_dhpca_error(dhpca(x, 1, control = dhpca_control(solver = "dense")), "memory", "LAPACK")
  withr::local_options(dhpca.max_memory = "lots")
  expect_dhpca_error(fitted(fit), "argument", "max_memory")
})

test_that("an integer matrix of more than 2^31 cells fits", {
  skip_if_not(Sys.getenv("DHPCA_HUGE") == "true", "set DHPCA_HUGE=true; needs 10 GB")
  block <- withr::with_seed(1, simulate_poisson(1000, 200, 10)$x)
  copies <- 10800
  for (variables in c("rows", "columns")) {
    x <- if (variables == "rows") rep.int(t(block), copies) else rep(block, each = copies)
    dim(x) <- if (variables == "rows") c(200, 1000 * copies) else c(1000 * copies, 200)
    expect_gt(length(x), 2^31)
    fit <- dhpca(x, 3, variables = variables)
    expected <- dhpca(block, 3)
    expect_equal(fit$rotation, expected$rotation, tolerance = 1e-5)
    expect_equal(fit$x[1000 * copies, ], expected$x[1000, ], tolerance = 1e-5)
    rm(x, fit)
    gc()
  }
})

test_that("no thread outlives a call, even one that is cut short", {
  skip_if_not(dir.exists("/proc/self/task") && native_machine()$processors > 1)
  threads <- function() length(dir("/proc/self/task"))
  view <- as_input(matrix(sin(1:2e6), 4000))$view
  during <- 0
  engine <- list(kernel = "portable", threads = 2L, report = function(...) during <<- threads())
  before <- threads()
  view_gram(view, engine)
  expect_identical(during, before + 1L)
  engine$report <- function(...) stop("enough")
  expect_error(view_gram(view, engine), "enough")
  # A joined thread may take a moment to leave the list.
  Sys.sleep(0.1)
  expect_identical(threads(), before)
})

# The most threads that are added while a fit that asks for two is running.
count_helpers <- quote(function(...) {
  x <- matrix(sin((1:2e6)^2), 4000)
  threads <- function() length(dir("/proc/self/task"))
  options(dhpca.progress_interval = 0)
  most <- before <- threads()
  withCallingHandlers(
    dhpca::dhpca(x, 1, "svd", control = dhpca::dhpca_control(threads = 2, progress = TRUE)),
    message = function(message) {
      most <<- max(most, threads())
      invokeRestart("muffleMessage")
    }
  )
  most - before
})

test_that("a limit on threads holds, binding OpenMP's does not cost ours, and a fork has one", {
  skip_on_cran()
  skip_if_not(dir.exists("/proc/self/task") && native_machine()$processors > 1)
  skip_unless_installed_copy()
  withr::local_envvar(OPENBLAS_NUM_THREADS = 1, OMP_THREAD_LIMIT = NA)
  helpers <- withr::with_envvar(c(OMP_PROC_BIND = "true"), run_rscript(bquote({
    helpers <- .(count_helpers)
    cat(unlist(parallel::mclapply(1:2, helpers, mc.cores = 2)), helpers())
    Sys.sleep(0.1)
    Sys.setenv(OMP_THREAD_LIMIT = 1)
    cat("", helpers())
  })))
  expect_identical(helpers, "0 0 1 0")
})
