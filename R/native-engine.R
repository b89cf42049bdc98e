# How the C code is to run: kernel, threads and progress.
new_engine <- function(control) {
  progress <- new_progress(control$progress)
  list(
    kernel = choose_kernel(getOption("dhpca.kernel", "auto")),
    threads = if (is_forked_child()) 1L else control$threads,
    report = if (control$progress) function(stage, at) progress$show(describe_stage(stage, at)),
    finish = progress$finish
  )
}

choose_kernel <- function(wanted, available = native_kernels(),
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

# For calls that have no `control`. Progress is shown at the console, as it is by default.
user_engine <- function(progress = interactive()) {
  threads <- check_count(getOption("dhpca.threads", 2L), "threads")
  new_engine(list(threads = threads, progress = progress))
}

quiet_engine <- function() user_engine(progress = FALSE)

# For work inside a longer loop: it keeps the clock running, and leaves the text to that loop.
without_stages <- function(engine) {
  revise(engine, report = if (!is.null(engine$report)) function(...) engine$report("pass"))
}
