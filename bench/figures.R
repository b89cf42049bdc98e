# All seven figures at the paper's 50 runs. Rscript bench/figures.R [folder for PNGs]
source("bench/common.R")
folder <- commandArgs(trailingOnly = TRUE)
figures <- list()
total <- seconds(function() figures <<- lapply(1:7, reproduce_figure))
weighted <- lapply(1:7, reproduce_figure, methods = "weighted")

points <- data.frame(
  figure = c(1, 2, 2, 3, 4, 5, 6, 7), panel = c("b", rep("a", 7)),
  value = c(10, 1, 2, 1, 1, 10, 2, 2)
)
rows <- Map(function(figure, panel, value) {
  both <- rbind(figures[[figure]], weighted[[figure]])
  at <- both[both$panel == panel & both$value == value, ]
  data.frame(
    Point = sprintf("%d(%s), %s %g", figure, panel, at$parameter[[1]], value),
    as.list(setNames(sprintf("%.3f (%.3f)", at$mean, at$se), at$method))
  )
}, points$figure, points$panel, points$value)
report(
  sprintf("Mean spectral error (standard error) at 50 runs; the seven figures took %.0f s", total),
  do.call(rbind, rows)
)

for (figure in seq_len(7 * length(folder))) {
  png(
    file.path(folder, paste0("figure-", figure, ".png")), 800,
    140 + 150 * length(unique(figures[[figure]]$panel)), res = 100
  )
  plot(rbind(figures[[figure]], weighted[[figure]]))
  dev.off()
}
