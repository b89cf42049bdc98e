# ?dhpca_tensor explains the fields.
new_dhpca_tensor <- function(x, problems, starts, hooi, method, selection, call) {
  label <- function(bases) {
    stats::setNames(lapply(seq_along(bases), function(mode) {
      names <- list(dimnames(x)[[mode]], paste0("PC", seq_len(ncol(bases[[mode]]))))
      fix_signs(structure(bases[[mode]], dimnames = names))
    }), names(dimnames(x)))
  }
  of_starts <- function(field) lapply(starts, function(start) start[[field]])
  factors <- label(hooi$factors)
  signs <- Map(function(new, old) sign(colSums(new * old)), factors, hooi$factors)
  structure(class = "dhpca_tensor", list(
    factors = factors, initial = label(of_starts("basis")),
    core = hooi$core * as.vector(Reduce(outer, signs)),
    converged = hooi$converged, iterations = length(hooi$changes),
    history = data.frame(
      sweep = seq_along(hooi$core_squares) - 1L, change = c(NA, hooi$changes),
      explained = hooi$core_squares / problems[[1]]$magnitude
    ),
    starts = data.frame(
      mode = seq_along(starts), size = unname(dim(x)), rank = dim(hooi$core),
      method = unlist(of_starts("method")), iterations = unlist(of_starts("iterations")),
      converged = unlist(of_starts("converged"))
    ),
    selection = selection, ranks = dim(hooi$core), dim = dim(x), dimnames = dimnames(x),
    method = method, format_version = format_version, call = call
  ))
}

explained_share <- function(fit) fit$history$explained[[nrow(fit$history)]]

mode_labels <- function(fit) {
  names <- names(fit$factors) %||% character(length(fit$factors))
  ifelse(nzchar(names), names, paste("Mode", seq_along(names)))
}
