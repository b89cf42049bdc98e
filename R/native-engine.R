# How the C code is to run: kernel, threads and progress.
new_engine <- function(control) {
  progress <- new_progress(control$progress)
  list(
    kernel = choose_kernel(getOption("dhpca.kernel", "auto")),
    threads = if (in_forked_child()) 1L else control$threads,
    report = if (control$progress) function(stage, at) progress$show(describe_stage(stage, at)),
    finish = progress$finish
  )
}

# OpenMP hangs in a fork of a process that used it. C notices a fork made after
# the package was loaded; only parallel itself knows of one made before.
in_forked_child <- function() {
  is_child <- if (isNamespaceLoaded("parallel")) asNamespace("parallel")[["isChild"]]
  is.function(is_child) && isTRUE(is_child())
}

choose_kernel <- function(wanted, available = native_machine()$kernels,
                          blas = extSoftVersion()[["BLAS"]]) {
  if (!identical(wanted, "auto")) {
    return(check_choice(wanted, "options(dhpca.kernel)", c(available, "blas")))
  }
  tuned_blas <- "openblas|mkl|accelerate|veclib|blis|atlas|armpl|flexiblas"
  if (available[[1]] == "portable" && grepl(tuned_blas, blas, ignore.case = TRUE)) {
    return("blas")
  }
  available[[1]]
}
