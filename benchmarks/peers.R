# The R side of peers.py. Usage: Rscript peers.R TASK FOLDER [documented|tuned]
# Prints the seconds of one warm solve (the least of several rounds), then the maximum of the
# log-likelihood. Exits with status 3 if the package is not installed.

arguments <- commandArgs(trailingOnly = TRUE)
task <- arguments[1]
input <- function(name) file.path(arguments[2], name)

need <- function(package) {
  if (!suppressMessages(require(package, character.only = TRUE, quietly = TRUE))) quit(status = 3)
}

measure <- function(work, rounds) {
  answer <- work()
  seconds <- min(replicate(rounds, {
    began <- Sys.time()
    work()
    as.numeric(Sys.time() - began, units = "secs")
  }))
  cat(sprintf("%.9g %.12g\n", seconds / answer[["per"]], answer[["loglik"]]))
}

# The map and the loss as SQUAREM's own help page defines them, taken from the installed package.
documented <- function(table) {
  page <- tools::Rd_db("SQUAREM")[["squarem.Rd"]]
  defined <- new.env()
  for (line in parse(text = capture.output(tools::Rd2ex(page)))) {
    if (length(line) == 3 && is.call(line[[3]]) && line[[3]][[1]] == "function") eval(line, defined)
  }
  list(map = defined$poissmix.em, loss = defined$poissmix.loglik)
}

# The same, as fast as we could make them in R: nothing computed twice, and no warnings raised.
tuned <- function(table) {
  count <- table$deaths
  total <- sum(table$n)
  events <- sum(table$n * count)
  constant <- sum(table$n * lfactorial(count))
  list(
    map = function(p, y) {
      first <- p[1] * exp(-p[2]) * p[2]^count
      z <- y * first / (first + (1 - p[1]) * exp(-p[3]) * p[3]^count)
      size <- sum(z)
      own <- sum(z * count)
      c(size / total, own / size, (events - own) / (total - size))
    },
    loss = function(p, y) {
      density <- p[1] * exp(-p[2]) * p[2]^count + (1 - p[1]) * exp(-p[3]) * p[3]^count
      if (isTRUE(all(density > 0))) constant - sum(y * log(density)) else NaN
    }
  )
}

if (task %in% c("squarem", "fpiter")) {
  need("SQUAREM")
  table <- read.csv(input("london.csv"))
  starts <- unname(as.matrix(read.csv(input("starts.csv"), header = FALSE)))
  model <- match.fun(arguments[3])(table)
  days <- as.numeric(table$n)
  control <- list(tol = 1e-7, maxiter = 1e5)
}

if (task == "squarem") {
  options(warn = -1)
  measure(function() {
    losses <- apply(starts, 1, function(start) {
      squarem(start, model$map, model$loss, y = days, control = control)$value.objfn
    })
    c(per = length(losses), loglik = -median(losses))
  }, 8)
} else if (task == "fpiter") {
  measure(function() {
    fit <- fpiter(starts[1, ], model$map, y = days, control = control)
    c(per = fit$fpevals, loglik = -model$loss(fit$par, days))
  }, 50)
} else if (task == "lavaan") {
  need("lavaan")
  data <- read.csv(input("normal.csv"))
  measure(function() {
    fit <- suppressWarnings(lavCor(data, missing = "ml", estimator = "ML", se = "none", output = "fit"))
    c(per = 1, loglik = as.numeric(logLik(fit)))
  }, 1)
} else if (task == "cav") {
  need("msm")
  write.csv(cav[c("PTNUM", "years", "state")], input("cav.csv"), row.names = FALSE)
} else if (task == "msm") {
  need("msm")
  graph <- rbind(c(0, 1, 0, 1), c(1, 0, 1, 1), c(0, 1, 0, 1), c(0, 0, 0, 0))
  measure(function() {
    fit <- msm(state ~ years, subject = PTNUM, data = cav, qmatrix = graph, gen.inits = TRUE,
               hessian = FALSE)
    c(per = 1, loglik = -fit$minus2loglik / 2)
  }, 1)
}
