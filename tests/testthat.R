library(testthat)
library(dhpca)

# CRAN has time only for the tests of the C, of the main functions and of earlier releases.
on_cran <- c(
  "dhpca(-release|_tensor)?", "fit-(loop|ml|incomplete)", "native(-kernels)?", "object-migrate",
  "input-frame", "method-predict", "utils-.*"
)
everything <- identical(Sys.getenv("NOT_CRAN"), "true")
test_check("dhpca", filter = if (!everything) paste0("^(", paste(on_cran, collapse = "|"), ")$"))
