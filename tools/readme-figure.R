# Draws the README's picture from the installed package, and the huge package's stock prices.
library(dhpca)
data(stockdata, package = "huge")
returns <- diff(log(stockdata$data))
named <- c("Energy", "Information Technology", "Utilities", "Financials")
sector <- factor(stockdata$info[, 2], named)
colours <- c(palette.colors()[c(7, 6, 4, 8)], "grey75")
colour <- colours[replace(as.integer(sector), is.na(sector), 5)]
fits <- list(`prcomp(x)` = prcomp(returns), `dhpca(x, 3)` = suppressMessages(dhpca(returns, 3)))

dir.create("man/figures", showWarnings = FALSE)
png("man/figures/stocks.png", 900, 470, res = 110)
par(mfrow = 1:2, mar = c(3.2, 3.2, 2, 0.8), oma = c(1.6, 0, 0, 0), mgp = c(2, 0.6, 0))
for (call in names(fits)) {
  axes <- fits[[call]]$rotation[, 2:3]
  in_front <- order(!is.na(sector))
  plot(axes[in_front, ], col = colour[in_front], pch = 16, cex = 0.7, main = call)
  # A stock that holds most of a component is named.
  for (k in which(rowSums(axes^2) > 0.5)) {
    text(axes[k, 1], axes[k, 2], stockdata$info[k, 3], pos = 2, cex = 0.8)
  }
}
par(fig = c(0, 1, 0, 1), oma = numeric(4), mar = numeric(4), new = TRUE)
plot.new()
legend(
  "bottom", c(named, "Other"), col = colours, pch = 16, horiz = TRUE, bty = "n", cex = 0.85,
  text.width = NA
)
invisible(dev.off())
