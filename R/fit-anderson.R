# Anderson's (1965) acceleration of a map. A point is a list of parts, each a vector or a matrix.
# They can be long, so the history holds the points themselves and no differences of them.

# How many of its last steps it combines.
anderson_memory <- 8

# Adds the step that took `position` to `image`. The `mixture` weighs the recent `images`, newest
# first, so that its residual is shortest in this metric; NULL leaves the plain step. The `length`
# is that of the plain step or of the step to the mixture, whichever is the longer.
anderson_step <- function(history, position, image, metric, engine) {
  # While the noise still moves by a large factor, the map is far from linear.
  if (isTRUE(history$plain_length > 1 / 2)) history <- NULL
  images <- c(list(image), utils::head(history$images, anderson_memory))
  positions <- c(list(position), utils::head(history$positions, anderson_memory))
  products <- anderson_products(images, positions, metric, engine)
  plain_length <- sqrt(products[[1]])
  result <- list(
    images = images[1], positions = positions[1], mixture = NULL, plain_length = plain_length,
    length = plain_length
  )
  if (is.null(history)) {
    return(result)
  }
  changes <- seq_along(images)[-1]
  normal <- products[changes, changes, drop = FALSE]
  ridge <- sqrt(.Machine$double.eps) * diag(normal) + tiny
  shares <- drop(invert_system(normal, ridge, engine)$inverse %*% products[changes, 1])
  step <- c(1, 0 * shares, -shares)
  along <- drop(products %*% step)
  # The mixture seeks any point of rest, and would go back to a saddle that the map is leaving.
  if (!isTRUE(along[[1]] > 0)) {
    return(result)
  }
  revise(
    result, images = images, positions = positions, mixture = diff(c(0, 1 - c(shares, 0))),
    length = sqrt(max(products[[1]], sum(step * along)))
  )
}

# The inner products of the newest residual, the changes from each residual to the next, and those
# from each image to the next, in that order.
anderson_products <- function(images, positions, metric, engine) {
  each <- diag(length(images))
  changes <- each[, -ncol(each), drop = FALSE] - each[, -1, drop = FALSE]
  of_residuals <- cbind(each[, 1], changes)
  coefficients <- rbind(cbind(of_residuals, changes), cbind(-of_residuals, 0 * changes))
  Reduce(`+`, lapply(seq_along(metric), function(k) {
    combine_terms(lapply(c(images, positions), `[[`, k), coefficients, engine, metric[[k]])
  }))
}

anderson_proposal <- function(history, engine) {
  lapply(seq_along(history$images[[1]]), function(k) {
    combine_terms(lapply(history$images, `[[`, k), history$mixture, engine)
  })
}
