# Installs what a task lacks: Rscript tools/dependencies.R Suggests [lint bench peers coverage]
# The lists are in DESCRIPTION. As root on Debian or Ubuntu it takes the system's
# built packages, which suit the system's R; anything else comes from CRAN.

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

install_from_cran <- function(packages) {
  library <- .libPaths()[[1]]
  if (file.access(library, 2) != 0) {
    library <- Sys.getenv("R_LIBS_USER")
    dir.create(library, recursive = TRUE, showWarnings = FALSE)
    .libPaths(c(library, .libPaths()))
  }
  if (identical(unname(getOption("repos")["CRAN"]), "@CRAN@")) utils::chooseCRANmirror(ind = 1)
  if (!all(packages %in% rownames(utils::available.packages()))) {
    utils::setRepositories(ind = 1:4) # CRAN and Bioconductor
  }
  utils::install.packages(packages, lib = library)
}

install_missing <- function(groups) {
  absent <- missing_packages(listed_packages(groups))
  can_use_apt <- nzchar(Sys.which("apt-get")) && Sys.info()[["effective_user"]] == "root"
  if (length(absent) > 0 && can_use_apt) install_from_apt(absent)
  absent <- missing_packages(absent)
  if (length(absent) > 0) install_from_cran(absent)
  absent <- missing_packages(absent)
  if (length(absent) > 0) stop("Could not install: ", toString(absent))
}

if (sys.nframe() == 0) install_missing(commandArgs(trailingOnly = TRUE))
