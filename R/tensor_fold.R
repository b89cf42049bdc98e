#' @name tensor_unfold
#' @export
tensor_fold <- function(m, mode, dim) {
  check_required()
  if (!is_whole(dim, 0)) abort("argument", "`dim` must be a vector of whole numbers.")
  modes <- cyclic_modes(mode, dim)
  if (!is.matrix(m) || nrow(m) != dim[[mode]] || ncol(m) != prod(dim[-mode])) {
    abort("argument", "`m` must be a ", dim[[mode]], " x ", prod(dim[-mode]), " matrix.")
  }
  aperm(array(m, dim[modes]), order(modes))
}
