# dhpca_compare() on known models, on real data, and beside the same fits made one by one.
source("bench/common.R")
source("bench/data.R")
source("tests/testthat/helper-data.R")

# The advice as a reader takes it from the printout.
advice_of <- function(comparison) {
  text <- paste(trimws(capture.output(comparison)), collapse = " ")
  chosen <- comparison[comparison$chosen, ]
  if (startsWith(text, "No component")) {
    return("no component")
  }
  method <- if (startsWith(text, "Take")) {
    chosen$method
  } else if (grepl("scale = TRUE", text, fixed = TRUE)) {
    "scaled PCA"
  } else {
    "PCA"
  }
  paste(method, "at rank", chosen$rank)
}

report_advice <- function(draws = 20) {
  setting <- function(name, right, draw, ...) {
    advice <- vapply(seq_len(draws), function(seed) {
      set.seed(seed + 500)
      advice_of(quietly(dhpca_compare(draw(seed), ...)))
    }, "")
    counts <- sort(table(advice), decreasing = TRUE)
    row <- data.frame(
      Data = name, Right = sum(grepl(right, advice)),
      Advice = paste0(names(counts), ": ", counts, collapse = "; ")
    )
    message(toString(row))
    row
  }
  at_kappas <- function(name, right, draw) {
    do.call(rbind, lapply(c(1, 100, 1e4, 1e6), function(kappa) {
      label <- paste0(name, ", kappa ", kappa)
      setting(label, right, function(seed) draw(standard(kappa, seed = seed)))
    }))
  }
  mixed_units <- function(seed) {
    x <- 0.7 * matrix(rnorm(3000), 1000)[, rep_len(1:3, 20)] + sqrt(0.51) * rnorm(20000)
    x %*% diag(10^runif(20, -2, 2))
  }
  normal <- function(seed) matrix(rnorm(4000), 400)
  counts <- function(seed) {
    matrix(rpois(8000, outer(exp(rnorm(1000, 3, 0.5)), runif(8, 0.5, 1.5))), 1000)
  }
  closed <- function(seed) {
    x <- normal() %*% diag(runif(10, 0.1, 1))
    x - rowMeans(x)
  }
  report(paste("Advice in", draws, "draws"), rbind(
    setting("Equal shares of noise, mixed units", "^scaled PCA at rank 3$", mixed_units),
    setting("Normal noise", "no component", normal),
    setting("Poisson noise", "no component", counts, counts = TRUE),
    setting("Uncentred noise", "no component", function(seed) normal() + 10, center = FALSE),
    setting("Closed noise", "no component", closed),
    at_kappas("The paper's model", "^(deflated|ml|separable) at rank 3$", function(sim) sim$x),
    at_kappas("Equal noise", "^PCA at rank 3$", function(sim) sim$signal + rnorm(1e5, sd = 0.5)),
    setting("Noise both ways", "^separable at rank 3$", function(seed) {
      two_way(row_noises$lognormal, seed = seed)$x
    })
  ))
}

report_real_data <- function() {
  sets <- alist(
    bfi = psych::bfi[1:25], `Ability tests` = ability_tests(),
    `Olive oils` = Filter(is.numeric, dslabs::olive), brca = dslabs::brca$x,
    Gasoline = unclass(package_data("pls", "gasoline")$gasoline$NIR),
    Tissues = dslabs::tissue_gene_expression$x, Personality = personality(),
    `FRED-MD` = na.omit(fred_md()), Returns = returns(),
    `pbmc, sparse` = log_normalise(most_seen(pbmc()$counts, 400)), PM10 = pm10()
  )
  percent <- function(share) round(100 * share, 1)
  report("Percent less unexplained than the better PCA", do.call(rbind, Map(function(name, x) {
    x <- eval(x)
    set.seed(1)
    comparison <- quietly(dhpca_compare(x, max_rank = 20))
    chosen <- comparison[comparison$chosen, ]
    at_rank <- comparison[comparison$rank == chosen$rank, ]
    scaled <- attr(comparison, "scaled_pca")$unexplained
    best_pca <- min(comparison$unexplained[comparison$method == "svd"], scaled, na.rm = TRUE)
    row <- data.frame(
      Data = paste0(name, ", ", describe_size(x)), Advice = advice_of(comparison),
      t(setNames(percent(at_rank$reduction), at_rank$method)),
      Error = percent(chosen$reduction_error),
      `Against PCA's best rank` = percent(1 - chosen$unexplained / best_pca),
      check.names = FALSE
    )
    message(toString(row))
    row
  }, names(sets), lapply(sets, as.expression))))
}

report_time <- function() {
  x <- threshold_data(10000, 500)$x
  fold <- rep_len(1:5, 10000)
  candidates <- expand.grid(rank = c(2, 3, 4, 6), method = c("svd", "deflated", "ml"))
  training <- lapply(1:5, function(k) x[fold != k, ])
  times <- median_seconds(rounds = 2, list(
    `dhpca() for each` = function() {
      for (rows in training) quietly(
        Map(dhpca, list(rows), candidates$rank, paste(candidates$method))
      )
    },
    `dhpca_compare()` = function() {
      quietly(dhpca_compare(
        x, unique(candidates$rank), levels(candidates$method), scale = FALSE, folds = fold
      ))
    }
  ))
  cat(
    "A comparison of sixty fits to 10,000 x 500 takes", round(times[[2]] / times[[1]], 2),
    "times as long as the sixty calls.\n\n"
  )
}

if (sys.nframe() == 0) {
  report_real_data()
  report_advice()
  report_time()
}
