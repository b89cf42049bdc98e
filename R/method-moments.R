#' @rdname dhpca_moments
#' @export
c.dhpca_moments <- function(...) {
  catch_memory(Reduce(merge_moments, lapply(list(...), migrate_moments)))
}

#' @rdname dhpca_moments
#' @export
print.dhpca_moments <- function(x, ...) {
  moments <- migrate_moments(x)
  mean <- moments$mean
  say(
    "Moments of ", count_of(moments$n_obs, "observation"), " of ",
    count_of(length(mean), "variable"),
    if (!is.null(names(mean))) paste0(": ", list_names(seq_along(mean), names(mean)))
  )
  invisible(x)
}
