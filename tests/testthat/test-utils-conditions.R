# The code that a condition's message advises: the piece in backticks that matches `clue`.
advised <- function(code, clue) {
  text <- tryCatch(code, dhpca_error = conditionMessage, dhpca_warning = conditionMessage)
  pieces <- gsub("`", "", regmatches(text, gregexpr("`[^`]+`", text))[[1]])
  str2lang(grep(clue, pieces, value = TRUE)[[1]])
}

test_that("the advice on columns that are not numbers works", {
  numbers <- mtcars[c(2, 8:11)]
  expected <- dhpca(numbers, 1, scale = TRUE)
  words <- function(v) ordered(v, labels = letters[seq_along(unique(v))])
  spoiled <- list(
    replace(numbers, 1:5, lapply(numbers, ordered)), replace(numbers, 1, list(factor(numbers$cyl))),
    replace(numbers, 1:3, lapply(numbers[1:3], words)), cbind(numbers, name = rownames(numbers)),
    transform(numbers, vs = vs == 1, day = Sys.Date()), format(as.matrix(numbers))
  )
  for (x in spoiled) {
    expect_same_fit(dhpca(eval(advised(dhpca(x, 1), "x[,)]")), 1, scale = TRUE), expected)
  }
  formula <- eval(advised(dhpca(~., iris, 1), "~"))
  expect_equal(dhpca(formula, iris, 1)$sdev, dhpca(iris[1:4], 1)$sdev)
  newdata <- spoiled[[1]]
  expect_equal(predict(expected, eval(advised(predict(expected, newdata), "[(]"))), expected$x)
})

test_that("the advice on misread files works", {
  padded <- "a,b,c\n1, 2, 3\n2, NA, 5\n4, 5, 4\n5, 7, 9"
  setting <- advised(dhpca(read.csv(text = padded), 1), "=")
  expect_identical(setting, str2lang("strip.white = TRUE"))
  expect_equal(quietly(dhpca(read.csv(text = padded, strip.white = TRUE), 1))$n_missing, 1)
  semicolons <- "id;a;b;c\nx;1;2;3\ny;2;3;5\nz;4;4;4"
  expect_dhpca_error(dhpca(read.csv(text = semicolons)[-1], 1), "size", "no columns.*separator")
  reader <- eval(advised(dhpca(read.csv(text = semicolons)[-1], 1), "read")[[1]])
  expect_identical(rownames(dhpca(reader(text = semicolons)[-1], 1, "svd")$rotation), letters[1:3])
})

test_that("the advice on the rank works", {
  expect_dhpca_error(dhpca(mtcars, 0.9), "rank", "share of variance is not a rank")
  fit <- dhpca(mtcars, 2, scale = TRUE)
  expect_output(print(eval(advised(dhpca(mtcars, 0.9), "fit"))), "cumulative")
  cases <- list(list(iris[1:4], 2), list(iris[3:4] * 1:2, 1), list(standard(9, omega = 0)$x, 5))
  for (case in cases) {
    setting <- advised(dhpca(case[[1]], case[[2]]), "=")
    arguments <- replace(list(x = case[[1]], rank = case[[2]]), format(setting[[2]]), setting[[3]])
    expect_no_warning(suppressMessages(do.call(dhpca, arguments)))
  }
})

test_that("nothing is advised that was done already", {
  control <- dhpca_control(max_iterations = 1)
  warning <- capture_warnings(dhpca(mtcars, 1, scale = TRUE, control = control))
  expect_match(warning, "Try more `max_iterations`")
})

test_that("the advice on a triangle with zeros works", {
  covmat <- cov(small_data()) * lower.tri(diag(12), diag = TRUE)
  whole <- eval(advised(dhpca(covmat = covmat, rank = 2), "diag"))
  expect_equal(whole, cov(small_data()))
})

test_that("a higher `max_rank` is advised only where the data has room", {
  expect_message(select_rank(covmat = Harman74.cor, max_rank = 2), "Raise `max_rank`")
  expect_message(select_rank(iris[1:4], max_rank = 100), "size of the data allows[^R]*$")
})

test_that("observations that the components fit exactly leave the noise unidentified", {
  x <- mtcars[c(1, 3, 5, 7), ]
  for (method in c("deflated", "ml")) {
    expect_warning(dhpca(x, 3, method, scale = TRUE), "observations are too few.*`rank = 2`")
  }
  expect_warning(dhpca(mtcars[1:2, ], 1, "ml"), "observations are too few.*svd")
})
