# Puts each label beside its point, in order, where it is inside the unit square and clear of those
# before it. Returns those that found room: their `index`, `x` and `y` at the centre, and whether
# each is `far` enough to need a line.
place_labels <- function(x, y, width, height, gap = height / 3, top = 1) {
  angles <- 2 * pi * c(0, 4, 2, 6, 1, 3, 7, 5) / 8
  rings <- rep(c(0, 1.5, 3), each = 8)
  placed <- matrix(0, 0, 5, dimnames = list(NULL, c("index", "x", "y", "width", "far")))
  for (i in which(x >= 0 & x <= 1 & y >= 0 & y <= top)) {
    # Outwards first, where there is usually more room.
    across <- round(cos(angles)) * if (x[[i]] < 0.5) -1 else 1
    up <- round(sin(angles)) * if (y[[i]] < 0.5) -1 else 1
    at_x <- x[[i]] + across * (width[[i]] / 2 + gap + rings * height / 2)
    at_y <- y[[i]] + up * (height / 2 + gap + rings * height)
    inside <- abs(at_x - 0.5) <= 0.5 - width[[i]] / 2 &
      at_y >= height / 2 & at_y <= top - height / 2
    clashes <- abs(outer(placed[, "x"], at_x, "-")) < (placed[, "width"] + width[[i]] + gap) / 2 &
      abs(outer(placed[, "y"], at_y, "-")) < height
    best <- which(inside & colSums(clashes) == 0)[1]
    if (!is.na(best)) placed <- rbind(placed, c(i, at_x[best], at_y[best], width[[i]], rings[best]))
  }
  transform(as.data.frame(placed), far = placed[, "far"] > 0)
}
