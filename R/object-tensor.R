
# ?dhpca_tensor explains the fields.
new_dhpca_tensor <- function(x, tucker, method, selection, call) {
  starts <- tucker$starts
  label <- function(bases) {
    stats::setNames(lapply(seq_along(bases), function(mode) {
      names <- list(dimnames(x)[[mode]], paste0("PC", seq_len(ncol(bases[[mode]]))))
      if (!is_identity(bases[[mode]])) {
        return(fix_signs(structure(bases[[mode]], dimnames = names)))
      }
      identity <- new_identity(dim(x)[[mode]], names)
      # Only a small one is worth holding as a plain matrix.
      if (prod(dim(identity)) > chunk_cells) identity else as.matrix(identity)
    }), names(dimnames(x)))
  }
  of_starts <- function(field) lapply(starts, function(start) start[[field]])
  factors <- label(tucker$factors)
  by_slice <- function(values) {
    named <- Map(stats::setNames, values, dimnames(x) %||% list(NULL))
    stats::setNames(named, names(dimnames(x)))
  }
  modes <- tucker$modes
  if (is.array(tucker$center)) dimnames(tucker$center) <- dimnames(x)[-modes[["center"]]]
  if (is.numeric(tucker$scale)) names(tucker$scale) <- dimnames(x)[[modes[["scale"]]]]
  signs <- Map(function(new, old) {
    if (is_identity(old)) rep(1, ncol(old)) else sign(colSums(new * old))
  }, factors, tucker$factors)
  structure(class = "dhpca_tensor", list(
    factors = factors, initial = label(of_starts("basis")),
    core = tucker$core * as.vector(Reduce(outer, signs)),
    converged = tucker$converged, iterations = length(tucker$changes),
    history = data.frame(
      sweep = seq_along(tucker$progress) - 1L, change = c(NA, tucker$changes),
      explained = tucker$progress
    ),
    starts = data.frame(
      mode = seq_along(starts), size = unname(dim(x)), rank = dim(tucker$core),
      method = unlist(of_starts("method")), iterations = unlist(of_starts("iterations")),
      converged = unlist(of_starts("converged"))
    ),
    selection = selection, ranks = dim(tucker$core), dim = dim(x), dimnames = dimnames(x),
    method = method, format_version = format_version, call = call,
    explained = tucker$explained, n_missing = tucker$n_missing,
    noise = if (!is.null(tucker$noise)) by_slice(tucker$noise),
    slice_noise = by_slice(tucker$slice_noise), center = tucker$center, scale = tucker$scale,
    modes = modes
  ))
}
