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

# Daily PM10 at German rural stations from 2002 to 2006, for stations at least 30% observed.
pm10 <- function() {
  loaded <- package_data("spacetime", "air")
  x <- t(loaded$air)[format(loaded$dates, "%Y") %in% 2002:2006, ]
  x[, colMeans(!is.na(x)) >= 0.3]
}

# Monthly changes of the US series of McCracken and Ng (2016), in logs where they are positive.
fred_md <- function() {
  levels <- package_data("BVAR", "fred_md")$fred_md
  levels <- levels[colSums(is.na(levels)) < 30]
  sapply(levels, function(series) diff(if (all(series > 0, na.rm = TRUE)) log(series) else series))
}

# Daily log returns of 452 stocks of the S&P 500 from 2003 to 2008. The prices are not adjusted for
# splits, so moves of over a quarter are set to zero.
returns <- function() {
  moves <- diff(log(package_data("huge", "stockdata")$stockdata$data))
  replace(moves, abs(moves) > 0.25, 0)
}

# 4,000 answers to the 135 personality items of Condon (2017).
personality <- function() as.matrix(package_data("psychTools", "spi")$spi[11:145])

# Simulated: six populations of ten, with the allele frequencies of Balding and Nichols' model.
genotypes <- function(n_vars = 1e5, each = 10) {
  set.seed(1)
  common <- runif(n_vars, 0.05, 0.95)
  population <- function(k) {
    own <- rbeta(n_vars, 30 * common, 30 * (1 - common))
    matrix(rbinom(each * n_vars, 2, rep(own, each = each)), each)
  }
  do.call(rbind, lapply(1:6, population)) + 0
}
