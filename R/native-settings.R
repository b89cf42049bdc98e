# Of the eigenvectors of a fit that runs as published, and of those that are subtracted from data.
full_accuracy <- 1e-10

# How the loop is to run. The defaults are the safeguarded deflated fit.
new_settings <- function(imputes = TRUE, deflate = TRUE, safeguards = TRUE, keeps_diagonal = FALSE,
                         iterations = integer(), max_iterations = 1000L, tol = 1e-6, gap = 4,
                         accuracy = if (safeguards) max(tol / 100, 1e-12) else full_accuracy) {
  list(
    imputes = imputes, # whether the diagonal is updated at all
    deflate = deflate, # in blocks, or at the full rank at once
    safeguards = safeguards,
    keeps_diagonal = keeps_diagonal, # start from the observed diagonal, not from zero
    iterations = if (imputes) iterations else 0L, # for each block; none runs to convergence
    max_iterations = max_iterations, tol = tol, gap = gap, # as in dhpca_control()
    accuracy = accuracy # of the last eigenvectors, over the last eigenvalue
  )
}

# The accuracy of eigenpairs that only count, or pick a tier; and of those of a fit that only
# leads to another.
accuracies <- c(rough = 0.1, loose = 0.01)

loose_settings <- function() {
  new_settings(tol = 0.02, max_iterations = 20L, accuracy = accuracies[["loose"]])
}

# For a fill that is made again and again: it settles to a tenth of its noise.
rough_fill_settings <- function() new_settings(tol = 1e-4, max_iterations = 50L)
