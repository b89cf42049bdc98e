# Installs what a task lacks: Rscript tools/dependencies.R Suggests [lint bench peers coverage]
# The lists are in DESCRIPTION. It prefers built packages that suit this R: the system's, as root on
# Debian or Ubuntu, and conda-forge's in a conda environment. Anything else comes from CRAN.

# The tests of any other suggested package are skipped without it.
required_by_tests <- c("testthat", "withr")

# conda-forge builds few packages for a new R. These take minutes to build from source, and most
# tests need no others; all of Suggests would take an hour.
quick_to_build <- c(
  required_by_tests, "corpcor", "future", "generics", "GPArotation", "MASS", "Matrix", "psych",
  "rTensor"
)

listed_packages <- function(groups) {
  fields <- ifelse(groups == "Suggests", groups, paste0("Config/Needs/", groups))
  entries <- unlist(strsplit(read.dcf("DESCRIPTION", fields), ","))
  trimws(sub("[(].*", "", entries))
}

missing_packages <- function(packages) {
  packages[!vapply(packages, function(name) nzchar(system.file(package = name)), NA)]
}

install_from_apt <- function(packages) {
  system2("apt-get", c("update", "-qq"))
  known <- system2("apt-cache", c("pkgnames", "r-"), stdout = TRUE)
  wanted <- intersect(outer(c("r-cran-", "r-bioc-"), tolower(packages), paste0), known)
  system2(
    "apt-get", c("install", "-y", "-qq", "--no-install-recommends", wanted),
    env = "DEBIAN_FRONTEND=noninteractive", stdout = FALSE
  )
}

install_from_conda <- function(packages, prefix) {
  client <- Filter(nzchar, Sys.which(c("micromamba", "mamba", "conda")))
  install <- function(wanted, ...) {
    arguments <- c(
      "install", "--yes", "--quiet", "--override-channels", "-c", "conda-forge",
      "--prefix", shQuote(prefix), paste0("r-base==", getRversion()), wanted
    )
    length(client) > 0 && system2(client[[1]], arguments, stdout = FALSE, ...) == 0
  }
  # One package that it lacks would fail them all.
  can_install <- function(name) install(c("--dry-run", name), stderr = FALSE)
  wanted <- Filter(can_install, paste0("r-", tolower(packages)))
  if (length(wanted) > 0) install(wanted)
}

install_from_cran <- function(packages) {
  library <- .libPaths()[[1]]
  if (file.access(library, 2) != 0) {
    library <- Sys.getenv("R_LIBS_USER")
    dir.create(library, recursive = TRUE, showWarnings = FALSE)
    .libPaths(c(library, .libPaths()))
  }
  if ("@CRAN@" %in% getOption("repos")) utils::chooseCRANmirror(ind = 1, local.only = TRUE)
  if (!all(packages %in% rownames(utils::available.packages()))) {
    utils::setRepositories(ind = 1:4) # CRAN and Bioconductor
  }
  utils::install.packages(packages, lib = library)
}

install_missing <- function(groups) {
  absent <- function() missing_packages(listed_packages(groups))
  prefix <- dirname(dirname(R.home()))
  in_conda <- dir.exists(file.path(prefix, "conda-meta"))
  can_use_apt <- R.home() == "/usr/lib/R" && nzchar(Sys.which("apt-get")) &&
    Sys.info()[["effective_user"]] == "root"
  if (length(absent()) > 0 && can_use_apt) install_from_apt(absent())
  if (length(absent()) > 0 && in_conda) install_from_conda(absent(), prefix)
  optional <- setdiff(listed_packages("Suggests"), required_by_tests)
  to_build <- setdiff(absent(), if (in_conda) setdiff(optional, quick_to_build))
  if (length(to_build) > 0) install_from_cran(to_build)
  needed <- setdiff(absent(), optional)
  if (length(needed) > 0) stop("Could not install: ", toString(needed))
}

report_absent <- function() {
  absent <- missing_packages(listed_packages("Suggests"))
  if (length(absent) > 0) writeLines(paste("Absent, so their tests are skipped:", toString(absent)))
}

if (sys.nframe() == 0) {
  install_missing(commandArgs(trailingOnly = TRUE))
  report_absent()
}
