piece_files <- function(x, count, envir = parent.frame()) {
  files <- file.path(
    withr::local_tempdir(.local_envir = envir), paste0("piece", seq_len(count), ".rds")
  )
  Map(saveRDS, split(as.data.frame(x), rep_len(seq_len(count), nrow(x))), files)
  files
}

local_workers <- function(envir = parent.frame()) {
  testthat::skip_on_cran()
  testthat::skip_if_not_installed("future")
  skip_unless_installed_copy()
  connections <- getAllConnections()
  future::plan(future::multisession, workers = 2)
  withr::defer(envir = envir, {
    # Closing a cluster with a dead worker may fail and leave its sockets open. R would then warn
    # of them in whichever test next collects garbage.
    try(suppressWarnings(future::plan(future::sequential)), silent = TRUE)
    for (left in setdiff(getAllConnections(), connections)) close(getConnection(left))
  })
}

test_that("collecting gives the moments of the whole", {
  x <- small_data()
  files <- piece_files(x, 5)
  expect_equal(dhpca_collect(files, readRDS), dhpca_moments(x))
  expect_equal(dhpca_collect(files, function(file) dhpca_moments(readRDS(file))), dhpca_moments(x))
  runner <- sequential_runner()
  piece <- runner$value(runner$launch(piece_call(files[1], "columns", dhpca_control()), readRDS))
  expect_identical(piece, dhpca_moments(readRDS(files[1])))
  withr::local_options(dhpca.progress_interval = 0)
  reports <- capture_messages(
    dhpca_collect(files, readRDS, control = dhpca_control(progress = TRUE))
  )
  expect_match(reports, "piece 5 of 5", all = FALSE)
})

test_that("a bad piece is named", {
  files <- piece_files(small_data(), 3)
  saveRDS(mtcars, files[2])
  expect_dhpca_error(dhpca_collect(files, readRDS), "source", "Source 2.*piece2.rds.*lacks")
  expect_dhpca_error(
    dhpca_collect(list(june = 1:2), function(x) stop("no disk")), "source", "june.*no disk"
  )
  expect_dhpca_error(dhpca_collect(character(), readRDS), "argument", "sources")
  expect_dhpca_error(dhpca_collect(files, "readRDS"), "argument", "read")
})

test_that("a fault in every piece gives one warning", {
  numbered <- function(seed) data.frame(X = 1:80, small_data(seed))
  expect_length(capture_warnings(dhpca_collect(1:3, numbered)), 1)
})

test_that("workers read their own pieces, and give the same bits", {
  files <- piece_files(small_data(), 7)
  expected <- dhpca_collect(files, readRDS)
  local_workers()
  read <- function(file) {
    writeLines(as.character(Sys.getpid()), paste0(file, ".pid"))
    readRDS(file)
  }
  expect_identical(dhpca_collect(files, read), expected)
  readers <- unique(as.integer(sapply(paste0(files, ".pid"), readLines)))
  expect_length(setdiff(readers, Sys.getpid()), 2)
})

test_that("a worker that is killed gives an error naming its source", {
  skip_on_os("windows")
  files <- piece_files(small_data(), 5)
  local_workers()
  read <- function(file) {
    if (grepl("piece3", file)) tools::pskill(Sys.getpid(), tools::SIGKILL)
    readRDS(file)
  }
  expect_dhpca_error(dhpca_collect(files, read), "source", "Source 3.*piece3.rds")
})

test_that("after a failure no piece is left running", {
  marker <- withr::local_tempfile()
  local_workers()
  read <- function(source) {
    if (source == 1) stop("no disk")
    Sys.sleep(1)
    cat("late", file = marker)
    mtcars
  }
  expect_dhpca_error(dhpca_collect(1:2, read), "source", "no disk")
  unlink(marker)
  Sys.sleep(1.5)
  expect_false(file.exists(marker))
  expect_equal(dhpca_collect(1:2, function(source) mtcars)$n_obs, 64)
})

test_that("the memory limit reaches the workers, and does not stay there", {
  local_workers()
  withr::with_options(list(dhpca.max_memory = 100), {
    expect_dhpca_error(dhpca_collect(1:2, function(source) mtcars), "source", "limit is 100 B")
  })
  expect_null(future::value(future::future(getOption("dhpca.max_memory"))))
})
