# lintr on all R code, and a check that man/ and NAMESPACE are current.
# The package must be installed, so that lintr sees its internal functions.

files <- list.files(
  c("R", "tests", "vignettes", "bench", "tools"), "[.](R|Rmd)$",
  recursive = TRUE, full.names = TRUE
)
# Tests and benchmarks call these helpers from other files.
library(testthat)
helpers <- c("tests/testthat/helper-*.R", "bench/common.R", "bench/data.R", "tools/dependencies.R")
for (helper in Sys.glob(helpers)) source(helper)
lints <- unlist(lapply(files, lintr::lint), recursive = FALSE)
for (lint in lints) print(lint)

copy <- tempfile("documented")
dir.create(copy)
stopifnot(file.copy(c("DESCRIPTION", "R"), copy, recursive = TRUE))
suppressMessages(roxygen2::roxygenise(copy, load_code = "source"))
checksums <- function(root) {
  generated <- c("NAMESPACE", file.path("man", list.files(file.path(root, "man"), "[.]Rd$")))
  paste(generated, tools::md5sum(file.path(root, generated)))
}
stale <- union(setdiff(checksums("."), checksums(copy)), setdiff(checksums(copy), checksums(".")))
if (length(stale) > 0) {
  message("Run roxygen2::roxygenise() to update: ", toString(unique(sub(" .*", "", stale))))
}
quit(status = as.integer(length(lints) + length(stale) > 0))
