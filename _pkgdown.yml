destination: site
template:
  bootstrap: 5
reference:
  - title: Fitting
    contents: [dhpca, dhpca_compare, dhpca_control, select_rank,
      dhpca-diagnostics, dhpca-package]
  - title: Using a fit
    contents: [summary.dhpca, plot.dhpca, predict.dhpca, residuals.dhpca, confint.dhpca,
      logLik.dhpca, fitted.dhpca, dhpca_rotate, as.data.frame.dhpca, dhpca-generics]
  - title: With other packages
    contents: [tidy.dhpca, autoplot.dhpca, as_prcomp, step_dhpca]
  - title: Tensors
    contents: [dhpca_tensor, fitted.dhpca_tensor, predict.dhpca_tensor, tensor_unfold]
  - title: Data in pieces
    contents: [dhpca_moments, dhpca_collect]
  - title: The paper's experiments
    contents: [reproduce_figure, simulate_lowrank, subspace_error]
