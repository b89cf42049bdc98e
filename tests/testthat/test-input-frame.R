csv_lines <- function(x = round(small_data(n_obs = 20), 3), write = write.csv, ...) {
  capture.output(write(x, ...))
}

test_that("numbers read as text get a sample and a cause", {
  causes <- c(
    "1,5" = "decimal comma", "1 200" = "thousands", "1,200.50" = "thousands", "n/a" = "missing",
    "#DIV/0!" = "missing", "12%" = "symbol or unit", "$3.50" = "symbol or unit",
    "1;2;3" = "separator", "see note" = "a note"
  )
  for (i in seq_along(causes)) {
    frame <- data.frame(a = 1:4, weight = c("1", "2", names(causes)[i], "4"))
    error <- expect_error(dhpca(frame, 1), class = "dhpca_error_text")
    expect_match(conditionMessage(error), paste0("`weight`.*", causes[[i]]))
    expect_match(conditionMessage(error), names(causes)[i], fixed = TRUE)
  }
  expect_dhpca_error(dhpca(data.frame(a = 1:2, b = c("1", "2")), 1), "text", "as.numeric")
})

test_that("files read with the wrong settings are refused", {
  lines <- csv_lines(row.names = FALSE)
  titled <- read.csv(text = c(paste0("Survey", strrep(",", 11)), lines))
  expect_dhpca_error(dhpca(titled, 2), "text", "title")
  with_units <- read.csv(text = append(lines, paste(rep("-", 12), collapse = ","), 1))
  expect_dhpca_error(dhpca(with_units, 2), "text", "units row")
  continental <- csv_lines(write = write.csv2, row.names = FALSE)
  expect_dhpca_error(dhpca(read.csv(text = continental, sep = ";"), 2), "text", "decimal comma")
  expect_dhpca_error(dhpca(read.csv2(text = lines), 2), "text", "separator")
  expect_dhpca_error(dhpca(read.csv2(text = gsub(",", ";", lines)), 2), "text", "decimal mark")
  expect_same_fit(dhpca(read.csv2(text = continental), 2), dhpca(read.csv(text = lines), 2))
})

test_that("misreads that stay numeric get a warning", {
  x <- round(small_data(n_obs = 20), 3)
  rownames(x) <- NULL
  lines <- csv_lines(x, row.names = FALSE)
  misread <- list(
    "row numbers" = csv_lines(x), "no header" = lines[-1],
    "total" = csv_lines(rbind(x, colSums(x)), row.names = FALSE),
    "shifted" = c(lines[1], paste0(lines[-1], ","))
  )
  for (i in seq_along(misread)) {
    frame <- read.csv(text = misread[[i]])
    expect_warning(
      suppressMessages(dhpca(frame, 1)), names(misread)[i], class = "dhpca_warning_layout"
    )
  }
  expect_silent(dhpca(setNames(as.data.frame(x), seq(900.5, 911.5)), 1))
})

test_that("text in the wrong encoding does not break the message", {
  frame <- data.frame(a = 1:3, b = c("caf\xe9", "th\xe9", "eau"))
  names(frame)[2] <- "th\xe9"
  expect_dhpca_error(dhpca(frame, 1), "type", "not numeric")
})
