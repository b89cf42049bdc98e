# The count, means and centred cross-products of some data.

new_moments <- function(n_obs, mean, crossprod, unit, names, blank = integer(),
                        total_weight = n_obs, weight_table = NULL) {
  dimnames(crossprod) <- if (!is.null(names)) list(names, names)
  structure(class = "dhpca_moments", list(
    n_obs = n_obs, # for `covmat` it may be NA, and the mean NULL
    mean = if (!is.null(mean)) stats::setNames(mean, names),
    crossprod = crossprod, unit = unname(unit), # the products are crossprod * tcrossprod(unit)
    blank = blank, # input positions of the variables left out, with their names
    total_weight = total_weight, # the products are under weights scaled to sum to n_obs instead
    format_version = format_version,
    weight_table = weight_table # NULL if every observation counts once
  ))
}

# Flags the input's variables that the moments hold, with their names.
moments_kept <- function(moments) {
  kept <- !seq_len(nrow(moments$crossprod) + length(moments$blank)) %in% moments$blank
  names <- rownames(moments$crossprod)
  if (!is.null(names)) names(kept) <- replace(character(length(kept)), kept, names)
  kept
}

moments_divisor <- function(n_obs) if (is.na(n_obs)) 1 else max(n_obs - 1, 1)

moments_unit <- function(size) {
  unit <- power_of_two(size)
  ifelse(abs(log2(unit)) > 300, unit, 1)
}

# The size of each variable's deviations, in the data's units.
moments_size <- function(moments) sqrt(diag(moments$crossprod, names = FALSE)) * moments$unit

crossprod_in_unit <- function(moments, unit) {
  ratio <- ifelse(moments_size(moments) > 0, moments$unit / unit, 1)
  if (all(ratio == 1)) moments$crossprod else moments$crossprod * tcrossprod(ratio)
}

# Cross-products about `center` (FALSE for zero) instead of the mean.
moments_about <- function(moments, center) {
  shift <- unname(moments$mean - center)
  unit <- moments_unit(pmax(moments_size(moments), abs(shift)))
  count <- if (is.na(moments$n_obs)) 1 else moments$n_obs
  moments$crossprod <- crossprod_in_unit(moments, unit) + count * tcrossprod(shift / unit)
  moments$unit <- unit
  moments
}
