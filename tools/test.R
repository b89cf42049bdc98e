# Installs what the tests lack, builds the package into a temporary library and
# runs the tests: Rscript tools/test.R [filter]
# Set DHPCA_LIBRARY to test the copy that is installed there instead.

source("tools/dependencies.R")
install_missing("Suggests")

library <- Sys.getenv("DHPCA_LIBRARY")
if (!nzchar(library)) {
  library <- tempfile("library")
  dir.create(library)
  arguments <- c("CMD", "INSTALL", "--preclean", "--clean", "-l", shQuote(library), ".")
  stopifnot(system2(file.path(R.home("bin"), "R"), arguments, stdout = FALSE) == 0)
}
.libPaths(c(library, .libPaths()))
Sys.setenv(NOT_CRAN = "true", R_LIBS = paste(.libPaths(), collapse = .Platform$path.sep))

filter <- commandArgs(trailingOnly = TRUE)
results <- as.data.frame(suppressMessages(classes = "dhpca_message", testthat::test_dir(
  "tests/testthat",
  filter = if (length(filter) > 0) filter[[1]], reporter = "check",
  package = "dhpca", load_package = "installed", stop_on_failure = FALSE
)))
# A warning that no test expected is a failure too.
failed <- sum(results$failed, results$error, results$warning)
cat(
  sprintf("%d passed, %d failed, %d skipped\n", sum(results$passed), failed, sum(results$skipped))
)
quit(status = as.integer(failed > 0))
