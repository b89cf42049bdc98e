# Copies of a list with one element, at any depth, replaced by `wrong`.
spoiled_copies <- function(x, wrong) {
  unlist(recursive = FALSE, lapply(which(lengths(x) > 0), function(i) {
    replacements <- c(list(wrong), if (is.list(x[[i]])) spoiled_copies(x[[i]], wrong))
    lapply(replacements, function(value) replace(x, i, list(value)))
  }))
}

test_that("the routines are registered, and all are exercised here", {
  registered <- names(getDLLRegisteredRoutines(getLoadedDLLs()[["dhpca"]])$.Call)
  expect_setequal(vapply(native_calls(), function(call) call[[1]], ""), registered)
  for (call in native_calls()) expect_no_error(call_routine(call))
})

test_that("arguments of the wrong type are errors", {
  for (call in native_calls()[-(1:3)]) {
    for (position in seq_along(call)[-1]) {
      for (wrong in list(NULL, 1, "a", list(), list(1))) {
        expect_error(call_routine(replace(call, position, list(wrong))))
      }
    }
  }
})

test_that("no spoiled field crashes R", {
  wrongs <- list(
    NULL, NA, "a", -1, 0L, 1e18, NaN, 5:1, c(0L, 0L, 1L), matrix(NaN, 6, 1), list(1), sum
  )
  for (call in native_calls()[-(1:3)]) {
    copies <- unlist(lapply(wrongs, spoiled_copies, x = call[-1]), recursive = FALSE)
    failed <- vapply(copies, function(arguments) {
      inherits(try(call_routine(c(call[1], arguments)), silent = TRUE), "try-error")
    }, NA)
    expect_gt(mean(failed), 0.6)
  }
})

test_that("removed components are refused under the paper's ordering", {
  call <- Find(function(call) call[[1]] == "deflate", native_calls())
  call[[2]]$removed <- diag(1, 6, 1)
  expect_equal(call_routine(call)$vectors[1, ], c(0, 0))
  call[[3]]$safeguards <- FALSE
  expect_error(call_routine(call), "order")
})

test_that("an error in C gets the package's class", {
  gram <- new_operator(list(off_diagonal = matrix(NaN, 3, 3), diagonal = rep(1, 3)), "dense")
  settings <- new_settings()
  expect_dhpca_error(
    run_loop(gram, 1, settings, new_engine(dhpca_control())), "computation", "finite"
  )
})

test_that("every routine survives gctorture", {
  skip_if_not(Sys.getenv("DHPCA_TORTURE") == "true", "set DHPCA_TORTURE=true")
  for (call in native_calls()) {
    native_scratch_use() # clears the peak that the last routine left
    expected <- call_routine(call)
    gctorture(TRUE)
    actual <- call_routine(call)
    gctorture(FALSE)
    expect_identical(actual, expected)
  }
})

test_that("an error that speaks of memory is not taken for a failed allocation", {
  engine <- list(kernel = "portable", threads = 1L, report = function(...) stop("no memory"))
  expect_dhpca_error(view_gram(as_input(diag(3))$view, engine), "computation")
})
