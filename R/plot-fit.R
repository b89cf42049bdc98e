#' Plot a fit
#'
#' * `"scree"`: the signal variance of each component, beside the mean noise
#'   variance. The scale is logarithmic when they differ a hundredfold.
#' * `"noise"`: the noise variance of each variable.
#' * `"loadings"`: the columns of `rotation`, a panel for each.
#' * `"scores"`: the observations on two components, or on one in their order.
#' * `"obs_noise"`: each observation's noise factor in a separable fit, with the
#'   noisiest named.
#' * `"convergence"`: the change at each iteration, which must fall under `tol`.
#'
#' Up to 30 variables are all named; beyond that, only the extremes. `biplot()`
#' draws the longest arrows, on the scale of the top and right axes.
#'
#' @param x A `"dhpca"` fit.
#' @param type String: the plot to draw; for `screeplot()`, its style.
#' @param components Vector of whole numbers: the components to show. The default
#'   is the first two for scores, and the first four for loadings.
#' @param group `NULL`, or a vector or factor with an entry for each row of the
#'   scores, to colour them by.
#' @param choices Two whole numbers: the components of a biplot.
#' @param max_arrows Whole number: the most variables to draw in a biplot.
#' @param npcs Whole number of components in a scree plot.
#' @param ... Graphical arguments such as `main`, `col` or `xlim`, which replace
#'   the defaults. With a `group`, `col` and `pch` have an entry for each level.
#'   Without one, a biplot takes two colours as those of the points and the arrows.
#' @return `x`, invisibly.
#' @examples
#' fit <- dhpca(mtcars, 2, scale = TRUE)
#' plot(fit)
#' plot(fit, "noise")
#' plot(fit, "loadings")
#' plot(fit, "scores", group = mtcars$cyl)
#' plot(fit, "convergence")
#' biplot(fit)
#' screeplot(fit)
#' @export
plot.dhpca <- function(x, type = c("scree", "noise", "loadings", "scores", "convergence",
                                   "obs_noise"),
                       components = NULL, group = NULL, ...) {
  fit <- migrate(x)
  given <- list(...)
  switch(check_choice(type, "type", plot_types),
    scree = plot_scree(fit, check_components(components, fit, fit$rank), given),
    noise = plot_noise(fit, given),
    obs_noise = plot_obs_noise(check_obs_noise(fit), given),
    loadings = plot_loadings(fit, check_components(components, fit, 4), given),
    scores = plot_scores(fit, check_components(components, fit, 2), group, given),
    convergence = draw_convergence(
      fit$history$change, fit$history$block, paste("Rank", fit$blocks$rank), given,
      "Iteration", "Relative change"
    )
  )
  invisible(x)
}

plot_types <- c("scree", "noise", "loadings", "scores", "convergence", "obs_noise")

#' @rdname plot.dhpca
#' @export
#' @importFrom stats screeplot
screeplot.dhpca <- function(x, npcs = x$rank, type = c("barplot", "lines"), ...) {
  fit <- migrate(x)
  given <- list(...)
  given$type <- if (check_choice(type, "type", c("barplot", "lines")) == "lines") "b" else "h"
  plot_scree(fit, seq_len(min(check_count(npcs, "npcs"), fit$rank)), given)
  invisible(x)
}

plot_scree <- function(fit, components, given) {
  variance <- fit$sdev[components]^2
  noise <- max(mean(fit$noise_var), 0)
  logarithmic <- all(variance > 0) && max(variance) > 100 * min(variance)
  bars <- identical(given$type, "h")
  draw(graphics::plot, given, list(
    x = components, y = variance, type = "b", pch = 16, col = palette_colours(1), xaxt = "n",
    lwd = if (bars) min(30, 200 / length(components)) else 1, lend = 1,
    log = if (logarithmic) "y" else "", xlim = range(components) + c(-0.4, 0.4),
    ylim = range(variance, noise[noise > 1e-6 * min(variance)], if (!logarithmic) 0),
    xlab = "Component", ylab = "Signal variance", main = "Scree plot"
  ))
  whole_number_axis(max(components))
  graphics::abline(h = noise, lty = 2)
  graphics::legend("topright", "mean noise variance", lty = 2, bty = "n", cex = 0.8)
}

plot_noise <- function(fit, given) {
  labels <- variable_labels(fit)
  local_par(mar = c(name_margin(labels), 4, 3, 1) + 0.1)
  draw_by_variable(fit$noise_var, labels, given, list(ylab = "Noise variance", main = "Noise"))
}

plot_obs_noise <- function(obs_noise, given) {
  draw(graphics::plot, given, list(
    x = seq_along(obs_noise), y = unname(obs_noise), log = "y", pch = 16, col = palette_colours(1),
    cex = if (length(obs_noise) > 1000) 0.4 else 0.9, xlab = "Observation", ylab = "Noise factor",
    ylim = range(obs_noise, na.rm = TRUE) * c(1, 1.3), main = "Noise by observation"
  ))
  graphics::abline(h = 1, lty = 2)
  top <- spaced_extremes(replace(obs_noise, is.na(obs_noise), 0))
  labels <- short_labels(names(obs_noise)[top] %||% as.character(top))
  graphics::text(top, obs_noise[top], labels, pos = 3, offset = 0.3, cex = 0.7, xpd = TRUE)
}

plot_loadings <- function(fit, components, given) {
  if (length(components) > 6) abort("argument", "Plot the loadings of at most 6 `components`.")
  labels <- variable_labels(fit)
  title <- given$main %||% "Loadings"
  given$main <- NULL
  if (length(components) == 1) {
    local_par(mar = c(name_margin(labels), 4, 3, 1) + 0.1)
    defaults <- list(ylab = colnames(fit$rotation)[[components]], main = title)
    return(draw_by_variable(fit$rotation[, components], labels, given, defaults))
  }
  local_par(
    mfrow = c(length(components), 1), mar = c(1.8, 4.1, 0.3, 1.1),
    oma = c(name_margin(labels) - 1.8, 0, 2.5, 0)
  )
  for (k in components) {
    last <- k == components[[length(components)]]
    draw_by_variable(
      fit$rotation[, k], labels, given, list(ylab = colnames(fit$rotation)[[k]]), last
    )
  }
  graphics::title(
    title, xlab = if (length(labels) > most_named) "Variable", outer = TRUE, line = 0.8
  )
}
