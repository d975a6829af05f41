# Serves glmnet.py: evaluates each line of input, and answers with one line.
suppressMessages(library(glmnet))
glmnet.control(fdev = 0, devmax = 1, pmin = 1e-14, mxitnr = 1000)
folds <- list()

read_fold <- function(key, path, n, d, entries, classes, targets, offsets) {
  file <- file(path, "rb")
  on.exit(close(file))
  y <- drop(matrix(readBin(file, "double", n * targets), n))
  offset <- if (offsets > 0) readBin(file, "double", offsets)
  if (classes > 0) y <- diag(classes)[y + 1, ]
  X <- if (entries < 0) {
    matrix(readBin(file, "double", n * d), n, d)
  } else {
    starts <- readBin(file, "integer", d + 1)
    rows <- readBin(file, "integer", entries)
    values <- readBin(file, "double", entries)
    new("dgCMatrix", p = starts, i = rows, x = values, Dim = as.integer(c(n, d)))
  }
  if (key == 1) folds <<- list()
  folds[[key]] <<- list(X = X, y = y, offset = offset)
  invisible(gc())
  "ok"
}

# For a power strictly between 1 and 2.
tweedie <- function(p) {
  family <- quasipoisson()
  family$family <- "Tweedie"
  family$variance <- function(mu) mu^p
  family$dev.resids <- function(y, mu, wt) {
    2 * wt * (y^(2 - p) / ((1 - p) * (2 - p)) - y * mu^(1 - p) / (1 - p) + mu^(2 - p) / (2 - p))
  }
  family
}

timed_fit <- function(fold, thresh, ...) {
  # The Newton steps for a family object have a tolerance of their own.
  if (!is.character(list(...)$family)) glmnet.control(epsnr = thresh)
  limits <- list(thresh = thresh, maxit = 1e8)
  if ("control" %in% names(formals(glmnet))) limits <- list(control = limits)
  call <- c(list(quote(fold$X), quote(fold$y), offset = quote(fold$offset), ...), limits)
  start <- Sys.time()
  model <- suppressWarnings(do.call(glmnet, call))
  list(seconds = as.numeric(Sys.time() - start, units = "secs"), model = model)
}

# Writes the last `kept` solutions, class by class, and returns the seconds.
write_fit <- function(key, path, kept, lambda, ...) {
  run <- timed_fit(folds[[key]], lambda = lambda, ...)
  # A new process pays for touching its memory, so a short fit is timed again.
  if (run$seconds < 0.1) run <- timed_fit(folds[[key]], lambda = lambda, ...)
  model <- run$model
  file <- file(path, "wb")
  on.exit(close(file))
  if (model$jerr == 0 && length(model$lambda) == length(lambda)) {
    betas <- if (is.list(model$beta)) model$beta else list(model$beta)
    intercepts <- matrix(model$a0, length(betas))
    for (k in tail(seq_along(lambda), kept)) {
      for (j in seq_along(betas)) writeBin(as.numeric(c(betas[[j]][, k], intercepts[j, k])), file)
    }
  }
  format(run$seconds, digits = 9)
}

# Fits in a fork, which can be stopped without losing the data.
fit <- function(cap, ...) {
  job <- parallel::mcparallel(write_fit(...))
  answer <- parallel::mccollect(job, wait = FALSE, timeout = cap + 0.2)
  if (!is.null(answer)) return(answer[[1]])
  tools::pskill(job$pid, tools::SIGKILL)
  suppressWarnings(parallel::mccollect(job))
  "stopped"
}

# Loads what the first fits would load.
for (family in list("gaussian", "binomial", "multinomial", "poisson", "mgaussian", Gamma("log"))) {
  X <- matrix(sin((1:300)^2), 60)
  by_columns <- is.character(family) && family %in% c("binomial", "multinomial", "mgaussian")
  y <- if (by_columns) diag(2)[rep(1:2, 30), ] else X[, 1] + 2
  for (X in list(X, as(X, "CsparseMatrix"))) {
    timed_fit(list(X = X, y = y), 1e-7, family = family, lambda = 0.01)$model$beta
  }
}

input <- file("stdin", "r")
while (length(line <- readLines(input, 1))) {
  answer <- tryCatch(eval(str2lang(line)), error = conditionMessage)
  cat(gsub("\n", " ", answer), "\n", sep = "")
  flush(stdout())
}
