readme_lines <- function() {
  path <- testthat::test_path("..", "..", "README.md")
  testthat::skip_if_not(file.exists(path), "the README is not installed")
  readLines(path)
}

# Data of the kind that this row of the table of calls is about.
data_for_row <- function(row, blank) {
  withr::local_seed(1)
  x <- matrix(rnorm(2400), 200) %*% matrix(rnorm(360), 12) * 0.3 + rnorm(6000) +
    3 * matrix(rnorm(400), 200) %*% matrix(rnorm(60), 2)
  colnames(x) <- paste0("v", 1:30)
  if (grepl("Counts", row)) x[] <- rpois(length(x), 20 * exp(x / 10))
  if (grepl("Gaps|Ratings", row)) x[sample(length(x), 1000)] <- NA
  if (blank) x[, 4] <- NA
  if (grepl("Ratings", row)) x <- Matrix::Matrix(replace(x, is.na(x), 0), sparse = TRUE)
  if (grepl("array", row)) x <- array(x, c(200, 5, 6))
  list2env(list(
    x = x, new = utils::head(x), groups = c(1, 1, rep(NA, 28)), wanted = cbind(1:3, 1:3)
  ))
}

test_that("every call in the README's table runs, with a blank column too", {
  skip_if_not_installed("Matrix")
  skip_if_not_installed("generics")
  withr::local_pdf(NULL)
  lines <- readme_lines()
  rows <- lines[-seq_len(match("| You have | Call |", lines) + 1)]
  rows <- rows[seq_len(match("", rows) - 1)]
  expect_gt(length(rows), 10)
  for (row in rows) {
    code <- gsub("`", "", regmatches(row, gregexpr("`[^`]*\\([^)][^`]*`", row))[[1]])
    for (blank in c(FALSE, TRUE)) {
      data <- data_for_row(row, blank)
      for (call in code) expect_no_warning(suppressMessages(eval(str2lang(call), data)))
    }
  }
})

test_that("the README's examples print what it shows, with a blank column too", {
  skip_if_not_installed("MASS")
  withr::local_preserve_seed()
  withr::local_options(width = 90)
  lines <- readme_lines()
  fences <- grep("^```", lines)
  first <- match("```r", lines)
  example <- lines[(first + 1):(min(fences[fences > first]) - 1)]
  # The last digit of a figure may differ between processors.
  words <- function(text) {
    text <- scan(text = text, what = "", quote = "", quiet = TRUE)
    list(gsub("[0-9]+[.][0-9]+", "", text), suppressWarnings(as.numeric(text)))
  }
  shown <- words(sub("^#>", "", grep("^#>", example, value = TRUE)))
  with_blank <- sub("(MASS::Boston[^ ]*)", "cbind(\\1, blank = NA)", example)
  for (code in list(example, with_blank)) {
    printed <- capture.output(suppressMessages(eval(parse(text = code), new.env())))
    expect_equal(words(printed), shown, tolerance = 0.02)
  }
  command <- sub(".*Rscript -e '(.*)'$", "\\1", grep("Rscript -e", lines, value = TRUE))
  expect_output(print(eval(parse(text = command))), "Total variance")
})
