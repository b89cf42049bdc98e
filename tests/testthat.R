# Otherwise processx, which testthat loads, hides the exit of forked children from parallel.
Sys.setenv(PROCESSX_NOTIFY_OLD_SIGCHLD = "true")

library(testthat)
library(dhpca)

test_check("dhpca")
