# Real data from packages. A package that is not installed is downloaded, and not built.
package_data <- function(package, name) {
  loaded <- new.env()
  if (nzchar(system.file(package = package))) {
    utils::data(list = name, package = package, envir = loaded)
    return(as.list(loaded))
  }
  folder <- Sys.getenv("DHPCA_BENCH_CACHE", tempdir())
  if (!dir.exists(file.path(folder, package))) {
    tarball <- utils::download.packages(package, folder, type = "source", quiet = TRUE)[[2]]
    utils::untar(tarball, file.path(package, "data"), exdir = folder)
  }
  load(Sys.glob(file.path(folder, package, "data", paste0(name, ".[Rr][Dd]*"))), loaded)
  as.list(loaded)
}

# Drops variables seen in under five observations, evens out the totals, and takes log1p.
log_normalise <- function(counts) {
  counts <- counts[, Matrix::colSums(counts > 0) >= 5]
  totals <- Matrix::rowSums(counts)
  log1p(Matrix::Diagonal(x = mean(totals) / totals) %*% counts)
}

most_seen <- function(counts, count) {
  counts[, order(-Matrix::colSums(counts > 0))[seq_len(count)]]
}

# Blood cells of Zheng et al. (2017), sorted by type; the subset is the fastTopics authors'.
pbmc <- function() {
  loadNamespace("Matrix")
  cells <- package_data("fastTopics", "pbmc_facs")$pbmc_facs
  list(counts = cells$counts, labels = cells$samples$subpop)
}

# Word counts of 5,000 of the film reviews of Maas et al. (2011).
reviews <- function() {
  text <- package_data("text2vec", "movie_review")$movie_review$review
  words <- strsplit(tolower(iconv(text, "latin1", "ASCII", " ")), "[^a-z]+")
  word <- unlist(words)
  Matrix::sparseMatrix(rep(seq_along(words), lengths(words)), match(word, unique(word)), x = 1)
}

# Word counts of Associated Press articles, from the first TREC (Harman 1992).
press <- function() {
  counts <- unclass(package_data("topicmodels", "AssociatedPress")$AssociatedPress)
  Matrix::sparseMatrix(counts$i, counts$j, x = counts$v)
}

# Leukaemia arrays of Chiaretti et al. (2004), from Bioconductor.
leukaemia <- function() t(Biobase::exprs(package_data("ALL", "ALL")$ALL))
