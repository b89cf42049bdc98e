# One row's excess of noise spoils a fit from this share of the weakest component's squares.
spoiling_share <- 0.4

# Whether some observation has more noise than the others, beyond chance, and by that much. `scored`
# is from score_input().
has_noisy_rows <- function(fit, scored, engine) {
  real <- fit$sdev[seq_len(fit$rank - fit$diagnostics$n_spare)] / scored$unit
  if (is.null(scored$squares) || !is.null(scored$obs_noise) || !any(real > 0)) {
    return(FALSE)
  }
  spoiling <- spoiling_share * min(real[real > 0])^2 * (fit$n_obs - 1)
  weight <- scored$size %||% 1
  # Rounding in a far stronger component's squares would pass for noise.
  longest <- max(scored$squares) * max(weight)
  if (longest < spoiling || longest * sqrt(.Machine$double.eps) > spoiling) {
    return(FALSE)
  }
  inside <- row_squares(scored$projection / scored$unit, engine)
  outside <- ((scored$squares - inside) * weight)[(fit$weights %||% 1) > 0]
  excess <- function(factor) isTRUE(max(outside) - factor * quick_median(outside) > spoiling)
  excess(1) && excess(largest_by_chance(fit, length(outside)))
}

# The most that any of `count` rows' residual squares would be, over their median, in 99% of draws.
largest_by_chance <- function(fit, count) {
  noise <- pmax.int(fit$noise_var / max(fit$noise_var), 0)
  dof <- max(sum(noise)^2 / sum(noise^2) - fit$rank, 1)
  stats::qchisq(0.01 / count, dof, lower.tail = FALSE) / stats::qchisq(0.5, dof)
}

# A variable that holds this share of a component is that component.
lone_share <- 0.9

# What is no fault of the fit, but seldom what its user expects.
surprises <- function(fit) {
  lone <- which(column_ranges(fit$rotation)[2, ]^2 > lone_share & fit$sdev > 0)
  n_spare <- fit$diagnostics$n_spare
  closure <- fit$diagnostics$closure
  c(
    single_variable = if (length(lone) > 0 && fit$diagnostics$identified) {
      leads <- apply(fit$rotation[, lone, drop = FALSE], 2, which.max)
      names <- readable(variable_labels(fit)[leads])
      paste0(
        "One variable is a component by itself: ",
        toString(paste0("PC", lone, " is `", names, "`"), width = 100), ". ",
        suggest_simpler(fit, "leaving the variable out")
      )
    },
    noisy_rows = if (fit$diagnostics$noisy_rows) {
      paste0(
        "The observations differ in noise by enough to spoil this fit. Use `method = ",
        "\"separable\"`. Or, if it is their components that you want, make them the variables: ",
        "`variables = \"", setdiff(c("rows", "columns"), fit$variables), "\"`."
      )
    },
    closed = if (!is.null(closure) && !fit$counts && !method_of(fit$method)$keeps_diagonal) {
      paste0(
        "The rows sum to a constant, which correlates their noise. This fit ",
        if (is.null(closure$noise)) "ignores that, unlike the default." else "allows for that."
      )
    },
    spare = if (n_spare > 0) {
      paste0(
        "Only ", fit$rank - n_spare, " of ", count_of(fit$rank, "component"), " stood above the ",
        "noise. The diagonal was not iterated for the rest, so `noise_var` may be too high.",
        if (n_spare < fit$rank) paste0(" Use `rank = ", fit$rank - n_spare, "`.")
      )
    }
  )
}
