# Breaks the formulas and thresholds of the estimators, rank rules, model and resampling one at a
# time, and runs the tests that cover them: Rscript tools/mutate.R [seed] [count] [cores]
# It fails if under 90% of the breaks are caught. A constant whose change alters no behaviour may
# survive, so the score is also given without numbers. It forks, so it needs a Unix.
# Set DHPCA_LIBRARY to use the copy that is installed there, which must be of this source.

given <- as.integer(commandArgs(trailingOnly = TRUE))
arguments <- replace(c(seed = 1L, count = 60L, cores = 2L), seq_along(given), given)

# For the files of R/ that start with each name, patterns for the tests that cover them, likeliest
# first. A file's own tests go before all of these.
covering <- list(
  `fit-` = c(
    "fit-", "rank-", "noise-", "model-(scores|likelihood)", "dhpca_tensor", "method-tensor",
    "input-weights", "object-diagnostics", "dhpca-release"
  ),
  `rank-` = c(
    "rank-", "select_rank", "fit-correlated", "dhpca_tensor", "utils-conditions", "dhpca-release"
  ),
  `noise-` = c(
    "noise-", "model-", "method-predict", "fit-(separable|correlated)", "dhpca_compare",
    "object-migrate"
  ),
  `model-` = c(
    "model-", "noise-", "method-(predict|confint)", "resample-", "dhpca_compare", "object-migrate"
  ),
  `resample-` = c("resample-", "method-confint", "dhpca_compare", "model-errors"),
  `problem-effects` = c("problem-effects", "noise-closed", "model-scores"),
  `problem-closure` = c("problem-effects", "noise-closed", "dhpca-release")
)

# A test file that takes longer than this has been made to run for ever.
most_seconds <- 120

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

tests_of <- function(file) {
  stem <- sub("[.]R$", "", basename(file))
  patterns <- paste0("^test-", c(stem, covering[[which(startsWith(stem, names(covering)))]]))
  unique(unlist(lapply(patterns, list.files, path = "tests/testthat")))
}

# The first test that fails or warns, or "" if none does. Nothing is run after it.
first_failure <- function(test) {
  callCC(function(leave) {
    reporter <- R6::R6Class(inherit = testthat::Reporter, public = list(
      add_result = function(context, test, result) {
        if (!inherits(result, c("expectation_success", "expectation_skip"))) leave(toString(test))
      }
    ))
    suppressMessages(testthat::test_file(
      file.path("tests/testthat", test), reporter$new(),
      package = "dhpca", load_package = "installed"
    ))
    ""
  })
}

# What caught the break at `site`, or "". A crash catches it too, and so does a run that never ends.
caught_by <- function(site, tests = tests_of(site$file)) {
  for (test in tests) {
    job <- parallel::mcparallel(silent = TRUE, {
      # The table of methods holds the estimators, so it is built again.
      define_in_package(c(readLines("R/fit-table.R"), if (!is.null(site)) broken_lines(site)))
      first_failure(test)
    })
    result <- suppressWarnings(parallel::mccollect(job, wait = FALSE, timeout = most_seconds))
    if (is.null(result)) {
      tools::pskill(job$pid, tools::SIGKILL)
      suppressWarnings(parallel::mccollect(job))
      return(paste0(test, ": out of time"))
    }
    if (!identical(result[[1]], "")) {
      return(paste0(test, ": ", c(result[[1]], "crashed")[[1]]))
    }
  }
  ""
}

library <- Sys.getenv("DHPCA_LIBRARY")
if (!nzchar(library)) {
  dir.create(library <- tempfile("library"))
  options <- c("CMD", "INSTALL", "--preclean", "--clean", "-l", shQuote(library), ".")
  stopifnot(system2(file.path(R.home("bin"), "R"), options, stdout = FALSE) == 0)
}
.libPaths(c(library, .libPaths()))
Sys.setenv(NOT_CRAN = "true")
# Forks share a temporary folder, in which HDF5Array loads only once. The others are slow to load.
for (package in c("dhpca", "testthat", "HDF5Array", "psych", "lavaan")) loadNamespace(package)

sites <- do.call(rbind, lapply(Sys.glob(paste0("R/", names(covering), "*.R")), sites_of))
set.seed(arguments[["seed"]])
chosen <- sites[sort(sample(nrow(sites), min(arguments[["count"]], nrow(sites)))), ]
on_cores <- function(x, fun) {
  unlist(parallel::mclapply(x, fun, mc.preschedule = FALSE, mc.cores = arguments[["cores"]]))
}
catchers <- on_cores(split(chosen, seq_len(nrow(chosen))), function(site) {
  catcher <- caught_by(site)
  cat(sprintf(
    "%s %s:%d:%d `%s` as `%s`: %s\n", if (nzchar(catcher)) "Caught" else "Missed", site$file,
    site$line1, site$col1, site$text, site$replacement,
    if (nzchar(catcher)) catcher else trimws(readLines(site$file)[[site$line1]])
  ))
  catcher
})
caught <- nzchar(catchers)

# A catch counts only if that file passes when nothing is broken.
failing <- on_cores(unique(sub(":.*", "", catchers[caught])), function(test) caught_by(NULL, test))
if (any(nzchar(failing))) stop("These fail with nothing broken: ", toString(setdiff(failing, "")))

is_formula <- chosen$text %in% names(swaps)
cat(sprintf(
  "%d of %d breaks caught, from %d sites; without numbers, %d of %d.\n",
  sum(caught), length(caught), nrow(sites), sum(caught[is_formula]), sum(is_formula)
))
quit(status = as.integer(mean(caught) < 0.9))
