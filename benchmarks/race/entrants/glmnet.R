# Serves glmnet.py: evaluates each line of input, and answers with one line.
suppressMessages(library(glmnet))
glmnet.control(fdev = 0, devmax = 1, pmin = 1e-14, mxitnr = 1000)
folds <- list()

read_fold <- function(key, path, n, d, entries, classes) {
  file <- file(path, "rb")
  on.exit(close(file))
  y <- readBin(file, "double", n)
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
  folds[[key]] <<- list(X = X, y = y)
  invisible(gc())
  "ok"
}

timed_fit <- function(fold, thresh, ...) {
  limits <- list(thresh = thresh, maxit = 1e8)
  if ("control" %in% names(formals(glmnet))) limits <- list(control = limits)
  call <- c(list(quote(fold$X), quote(fold$y), standardize = FALSE, ...), limits)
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
for (family in c("gaussian", "binomial", "multinomial")) {
  X <- matrix(sin((1:300)^2), 60)
  y <- if (family == "gaussian") X[, 1] else diag(2)[rep(1:2, 30), ]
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
