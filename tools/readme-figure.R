# Draws the README's picture from the installed package.
library(dhpca)
figure <- reproduce_figure(2, methods = c("svd", "diagonal_deleted", "heteropca", "deflated"))
dir.create("man/figures", showWarnings = FALSE)
png("man/figures/kappa.png", 760, 500, res = 110)
plot(figure[figure$panel == "c", ], main = "100 variables, 1,000 observations, unequal noise")
invisible(dev.off())
