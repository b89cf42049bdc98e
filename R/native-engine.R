# How the C code is to run: kernel, threads and progress.
new_engine <- function(control) {
  progress <- new_progress(control$progress)
  list(
    kernel = choose_kernel(getOption("dhpca.kernel", "auto")),
    threads = control$threads,
    report = if (control$progress) function(stage, at) progress$show(describe_stage(stage, at)),
    finish = progress$finish
  )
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
