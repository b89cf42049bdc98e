# Breaks the formulas and thresholds of the estimators, rank rules and scores one at a time, and
# runs the tests that cover them: Rscript tools/mutate.R [seed] [count]
# It fails if under 90% of the breaks are caught. It forks, so it needs a Unix.
# Set DHPCA_LIBRARY to use the copy that is installed there, which must be of this source.

arguments <- as.integer(commandArgs(trailingOnly = TRUE))
seed <- c(arguments, 1L)[[1]]
count <- if (length(arguments) > 1) arguments[[2]] else 60L
files <- Sys.glob(c("R/fit-*.R", "R/rank-*.R", "R/object-*scores*.R"))
covering <- paste0(
  "^(fit-|rank-|select_rank|dhpca_tensor|input-(counts|weights)|method-(slices|predict|residuals)|",
  "object-(migrate|scores))"
)
most_seconds <- 240

swaps <- c(
  `+` = "-", `-` = "+", `*` = "/", `/` = "*", `<` = ">=", `<=` = ">", `>` = "<=", `>=` = "<",
  min = "max", max = "min", pmin = "pmax", pmax = "pmin", pmin.int = "pmax.int",
  pmax.int = "pmin.int", sqrt = "identity"
)

# A row for each token that can be broken, with its `replacement`. Numbers are doubled.
sites_of <- function(file) {
  tokens <- utils::getParseData(parse(file, keep.source = TRUE))
  tokens <- tokens[tokens$terminal, ]
  value <- suppressWarnings(as.numeric(sub("L$", "", tokens$text)))
  is_number <- tokens$token == "NUM_CONST" & is.finite(value) & value != 0
  is_swapped <- tokens$text %in% names(swaps) & tokens$token != "SYMBOL"
  tokens$replacement <- ifelse(is_number, as.character(2 * value), swaps[tokens$text])
  tokens$file <- file
  tokens[is_number | is_swapped, c("file", "line1", "col1", "col2", "text", "replacement")]
}

broken_lines <- function(site) {
  lines <- readLines(site$file)
  line <- lines[[site$line1]]
  lines[[site$line1]] <- paste0(
    substr(line, 1, site$col1 - 1), site$replacement, substring(line, site$col2 + 1)
  )
  lines
}

define_in_package <- function(lines) {
  package <- asNamespace("dhpca")
  for (definition in parse(text = lines)) {
    unlockBinding(as.character(definition[[2]]), package)
    eval(definition, package)
  }
}

# Whether a test fails. Those named like the file go first.
is_caught <- function(site) {
  # The table of methods holds the estimators, so it is built again.
  define_in_package(c(readLines("R/fit-table.R"), if (!is.null(site)) broken_lines(site)))
  tests <- sub("^test-(.*)[.]R$", "\\1", list.files("tests/testthat", "^test-"))
  tests <- grep(covering, tests, value = TRUE)
  stem <- sub("[.]R$", "", basename(c(site$file, "")[[1]]))
  likeness <- utils::adist(stem, tests, partial = TRUE)[1, ]
  for (test in tests[order(likeness)]) {
    results <- as.data.frame(suppressMessages(testthat::test_dir(
      "tests/testthat", paste0("^", test, "$"), "silent",
      package = "dhpca", load_package = "installed", stop_on_failure = FALSE
    )))
    if (sum(results$failed, results$error, results$warning) > 0) {
      return(TRUE)
    }
  }
  FALSE
}

# A break that crashes or never ends is caught too.
is_caught_in_fork <- function(site) {
  job <- parallel::mcparallel(is_caught(site), silent = TRUE)
  result <- suppressWarnings(parallel::mccollect(job, wait = FALSE, timeout = most_seconds))
  if (is.null(result)) tools::pskill(job$pid, tools::SIGKILL)
  !isFALSE(result[[1]])
}

library <- Sys.getenv("DHPCA_LIBRARY")
if (!nzchar(library)) {
  dir.create(library <- tempfile("library"))
  options <- c("CMD", "INSTALL", "--preclean", "--clean", "-l", shQuote(library), ".")
  stopifnot(system2(file.path(R.home("bin"), "R"), options, stdout = FALSE) == 0)
}
.libPaths(c(library, .libPaths()))
Sys.setenv(NOT_CRAN = "true")
for (package in c("dhpca", "testthat", "Matrix", "psych", "lavaan")) loadNamespace(package)
if (is_caught_in_fork(NULL)) stop("The tests fail before anything is broken.")

sites <- do.call(rbind, lapply(files, sites_of))
set.seed(seed)
chosen <- sites[sort(sample(nrow(sites), min(count, nrow(sites)))), ]
caught <- unlist(parallel::mclapply(seq_len(nrow(chosen)), mc.preschedule = FALSE, function(k) {
  site <- chosen[k, ]
  caught <- is_caught_in_fork(site)
  if (!caught) {
    cat(sprintf(
      "Missed %s:%d:%d `%s` as `%s`: %s\n", site$file, site$line1, site$col1, site$text,
      site$replacement, trimws(readLines(site$file)[[site$line1]])
    ))
  }
  caught
}))
cat(sprintf("%d of %d breaks caught, from %d sites.\n", sum(caught), length(caught), nrow(sites)))
quit(status = as.integer(mean(caught) < 0.9))
