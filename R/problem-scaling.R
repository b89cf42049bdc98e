# The one check of `center` and `scale`. `kept` flags the variables of the input that are fitted.
check_scaling <- function(center, scale, kept) {
  list(
    center = check_standardiser(center, "center", kept),
    scale = check_standardiser(scale, "scale", kept)
  )
}

# TRUE, FALSE, or the user's numbers for the variables that are kept.
check_standardiser <- function(value, name, kept) {
  if (isTRUE(value) || isFALSE(value)) {
    return(isTRUE(value))
  }
  if (is.list(value)) value <- unlist(value)
  value <- if (length(value) == length(kept)) {
    in_order_of(value, names(kept), name)[kept]
  } else if (length(value) == sum(kept)) {
    in_order_of(value, names(kept)[kept], name)
  }
  lowest <- if (name == "scale") 0 else -Inf
  if (!is.numeric(value) || length(value) != sum(kept) || !all(is.finite(value) & value > lowest)) {
    abort(
      "argument", "`", name, "` must be TRUE, FALSE, or ", length(kept),
      c(scale = " positive", center = " finite")[[name]], " numbers, one for each variable."
    )
  }
  as.double(value)
}

check_scalable <- function(scale, input) {
  constant <- which(!is.finite(1 / scale))
  if (length(constant) > 0) {
    abort(
      "constant", "Cannot scale constant ", describe_variables(input, constant),
      " to unit variance. Drop what is constant, or use `scale = FALSE`."
    )
  }
}

# A number for each variable, from a `scale` that may be FALSE.
scale_divisors <- function(scale, n_vars) if (isFALSE(scale)) rep(1, n_vars) else unname(scale)
