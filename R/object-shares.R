# How a fit's variance is shared among its components and variables.

signal_shares <- function(fit) fit$sdev^2 / fit$total_var

# The noise along each component. Ordinary PCA has counted it as signal already, and with a
# deleted diagonal all of the variances are still to be counted.
noise_shares <- function(fit) {
  method <- method_of(fit$method)
  uncounted <- if (method$keeps_diagonal) 0 else fit$noise_var
  if (!method$keeps_diagonal && !method$imputes) uncounted <- uncounted + rowSums(fit$loadings^2)
  colSums(fit$rotation^2 * uncounted) / fit$total_var
}

variable_labels <- function(fit) {
  rownames(fit$rotation) %||% as.character(seq_len(nrow(fit$rotation)))
}

# Of signal and noise together; 1 for a constant variable, so that it can be divided by.
variable_sd <- function(fit) {
  variance <- rowSums(unclass(fit$loadings)^2) + pmax(fit$noise_var, 0)
  sqrt(replace(variance, variance == 0, 1))
}
