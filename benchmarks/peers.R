# Usage: Rscript peers.R PEER FOLDER REPEATS. Each peer calls its package's lowest-level entry point.
arguments <- commandArgs(TRUE)
for (name in list.files(arguments[2])) {
  path <- file.path(arguments[2], name)
  values <- readBin(path, "double", file.size(path) / 8)
  assign(name, drop(matrix(values[-1], values[1])))
}
suppressMessages(library(survival))
y <- Surv(X, delta)
control <- coxph.control(timefix = FALSE)

cox <- function(x, y, weights = NULL, init = NULL, ties = "efron") {
  coxph.fit(x, y, NULL, NULL, init, control, weights, ties, NULL, resid = FALSE)
}

each_column <- function(f) {
  vapply(seq_len(ncol(Z)), function(j) {
    z <- Z[, j]
    f(z, if (anyNA(z)) which(!is.na(z)))
  }, 0)
}

wald <- function(fit, k) abs(fit$coefficients[k]) / sqrt(fit$var[k, k])

peers <- list(
  psis = function() each_column(function(z, has) {
    wald(if (is.null(has)) cox(matrix(z), y) else cox(matrix(z[has]), y[has]), 1)
  }),
  coxcs = function() {
    start <- c(cox(adjust, y)$coefficients, 0)
    each_column(function(z, has) {
      x <- cbind(adjust, z)
      wald(if (is.null(has)) cox(x, y, init = start) else cox(x[has, ], y[has], init = start), ncol(x))
    })
  },
  samr = function() abs(samr:::cox.func(features_in_rows, X, delta, s0 = 0)$tt),
  timereg = function() each_column(function(z, has) {
    z <- z / sqrt(mean((z - mean(z))^2))
    abs(timereg::aalen(Surv(X, delta) ~ const(z), robust = 0, n.sim = 0)$gamma[1])
  }),
  qasis = function() {
    weigh <- function(y) {
      g <- survfit(Surv(y[, 1] - 1e-7 * y[, 2], 1 - y[, 2]) ~ 1, timefix = FALSE, se.fit = FALSE)
      y[, 2] / c(1, g$surv)[findInterval(y[, 1], g$time, left.open = TRUE) + 1]
    }
    everyone <- weigh(y)
    each_column(function(z, has) {
      w <- everyone
      time <- X
      if (!is.null(has)) {
        z <- z[has]; time <- X[has]; w <- weigh(y[has])
      }
      levels <- length(unique(z))
      basis <- cbind(1, splines::bs(z, degree = min(3, levels - 1)))[w > 0, ]
      method <- if (nrow(basis) > 5000) "fn" else "br"
      r <- quantreg::rq.wfit(basis, time[w > 0], quantile, w[w > 0], method = method)$residuals
      sum(w[w > 0] * r * (quantile - (r < 0)))
    })
  },
  fit_cox = function() cox(Z, y)$coefficients,
  fit_varying = function() sapply(points, function(v) {
    w <- 1 - ((exposure - v) / bandwidth)^2
    cox(Z[w > 0, ], y[w > 0], w[w > 0], ties = "breslow")$coefficients
  }),
  regtv = function() {
    spline <- function(x, t, ...) x * splines::bs(t, knots = max(X) * 1:4 / 5, Boundary.knots = c(0, max(X)), intercept = TRUE)
    a <- Z[, 1]; b <- Z[, 2]; c <- Z[, 3]
    coxph(y ~ tt(a) + tt(b) + tt(c), tt = spline, control = control)$loglik[2]
  },
  uno_c = function() concordancefit(y, Z[, 1], timewt = "n/G2", reverse = TRUE, timefix = FALSE, std.err = FALSE)$concordance
)

if (arguments[1] == "samr") features_in_rows <- t(Z)
for (package in switch(arguments[1], samr = "samr", qasis = "quantreg", timereg = "timereg")) {
  suppressMessages(library(package, character.only = TRUE))
}
best <- Inf
for (i in seq_len(as.integer(arguments[3]))) {
  start <- Sys.time()
  result <- suppressWarnings(peers[[arguments[1]]]())
  best <- min(best, as.numeric(Sys.time() - start, units = "secs"))
}
writeBin(c(best, as.numeric(result)), file.path(arguments[2], "result"))
