library(testthat)
library(dhpca)

test_check("dhpca")
