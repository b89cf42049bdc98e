# Installs what the tests lack, builds the package into a temporary library and
# runs the tests: Rscript tools/test.R [filter]
# The filter is a regular expression for the files' names; after a "!", for those to leave out.
# Set DHPCA_LIBRARY to test the copy that is installed there instead, and install nothing.

source("tools/dependencies.R")

library <- Sys.getenv("DHPCA_LIBRARY")
if (!nzchar(library)) {
  install_missing("Suggests")
  library <- tempfile("library")
  dir.create(library)
  arguments <- c("CMD", "INSTALL", "--preclean", "--clean", "-l", shQuote(library), ".")
  stopifnot(system2(file.path(R.home("bin"), "R"), arguments, stdout = FALSE) == 0)
}
.libPaths(c(library, .libPaths()))
Sys.setenv(NOT_CRAN = "true", R_LIBS = paste(.libPaths(), collapse = .Platform$path.sep))

filter <- c(commandArgs(trailingOnly = TRUE), "")[[1]]
results <- as.data.frame(suppressMessages(classes = "dhpca_message", testthat::test_dir(
  "tests/testthat",
  filter = sub("^!", "", filter), invert = startsWith(filter, "!"), reporter = "check",
  package = "dhpca", load_package = "installed", stop_on_failure = FALSE
)))
seconds <- sort(tapply(results$real, results$file, sum), decreasing = TRUE)
slowest <- utils::head(seconds, 5)
writeLines(paste("Slowest:", toString(sprintf("%s %.0f s", names(slowest), slowest))))
# A warning that no test expected is a failure too.
failed <- sum(results$failed, results$error, results$warning)
writeLines(R.version.string)
report_absent()
cat(
  sprintf("%d passed, %d failed, %d skipped\n", sum(results$passed), failed, sum(results$skipped))
)
quit(status = as.integer(failed > 0))
