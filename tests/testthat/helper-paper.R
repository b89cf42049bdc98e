# The algorithms of Zhou and Chen in plain R, sharing no code with the package.
# As in the paper, `y` has the variables in rows.

paper_eigen <- function(g, r) {
  e <- eigen(g, symmetric = TRUE)
  leading <- order(abs(e$values), decreasing = TRUE)[seq_len(r)]
  list(vectors = e$vectors[, leading, drop = FALSE], values = e$values[leading])
}

paper_off_diagonal <- function(y) {
  g <- tcrossprod(y)
  diag(g) <- 0
  g
}

paper_heteropca <- function(g, r, t_max) {
  for (t in seq_len(t_max)) {
    e <- paper_eigen(g, r)
    diag(g) <- drop(e$vectors^2 %*% e$values)
  }
  list(g = g, u = paper_eigen(g, r)$vectors)
}

paper_next_rank <- function(g, done, r) {
  s <- c(sort(abs(eigen(g, symmetric = TRUE, only.values = TRUE)$values), decreasing = TRUE), 0)
  ranks <- (done + 1):r
  allowed <- s[done + 1] / s[ranks] <= 4 & s[ranks] - s[ranks + 1] >= s[ranks] / r
  if (any(allowed)) max(ranks[allowed]) else r
}

paper_deflated <- function(y, r, t = 10) {
  fit <- list(g = paper_off_diagonal(y))
  ranks <- integer()
  while (max(0, ranks) < r) {
    ranks <- c(ranks, paper_next_rank(fit$g, max(0, ranks), r))
    fit <- paper_heteropca(fit$g, max(ranks), t[min(length(ranks), length(t))])
  }
  list(u = fit$u, ranks = ranks)
}

paper_basis <- function(y, r, method) {
  switch(method,
    svd = svd(y, nu = r, nv = 0)$u,
    diagonal_deleted = paper_eigen(paper_off_diagonal(y), r)$vectors,
    heteropca = paper_heteropca(paper_off_diagonal(y), r, 100)$u,
    deflated = paper_deflated(y, r)$u
  )
}

# From the paper's index formula, one cell at a time.
paper_unfold <- function(x, mode) {
  n <- dim(x)
  cyclic <- (mode + 0:2 - 1) %% 3 + 1
  at <- arrayInd(seq_along(x), n)[, cyclic]
  unfolded <- matrix(0, n[mode], length(x) / n[mode])
  unfolded[cbind(at[, 1], at[, 2] + n[cyclic[2]] * (at[, 3] - 1))] <- x
  unfolded
}

paper_hooi <- function(x, ranks, sweeps, method = "deflated") {
  unfolded <- lapply(1:3, paper_unfold, x = x)
  initial <- Map(paper_basis, unfolded, ranks, method)
  u <- initial
  for (t in seq_len(sweeps)) {
    u <- lapply(1:3, function(i) {
      others <- kronecker(u[[(i + 1) %% 3 + 1]], u[[i %% 3 + 1]])
      svd(unfolded[[i]] %*% others, nu = ranks[i])$u
    })
  }
  others <- kronecker(u[[3]], u[[2]])
  estimate <- tcrossprod(tcrossprod(u[[1]]) %*% unfolded[[1]] %*% others, others)
  list(initial = initial, factors = u, estimate = array(estimate, dim(x)))
}
