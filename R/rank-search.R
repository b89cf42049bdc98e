rank_rules <- c("distinct", "detectable")

search_rank <- function(problem, max_rank, rule) {
  if (is.na(problem$dof)) {
    abort("argument", "Choosing the rank needs the sample size. Give `n_obs`.")
  }
  ranks <- seq_len(min(max_rank, largest_rank(problem)))
  limit <- max(1L, ranks[is_identified(length(problem$active), ranks) & ranks < problem$dof])
  switch(rule,
    distinct = search_distinct(problem, limit),
    detectable = search_detectable(problem, limit)
  )
}
