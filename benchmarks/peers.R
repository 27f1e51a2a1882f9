# The R side of peers.py. Usage: Rscript peers.R TASK FOLDER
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

london <- function() {
  table <- read.csv(input("london.csv"))
  y <- table$deaths
  n <- table$n
  total <- sum(n)
  constant <- sum(n * lfactorial(y))
  list(
    starts = as.matrix(read.csv(input("starts.csv"), header = FALSE)),
    map = function(p) {
      first <- p[1] * exp(-p[2]) * p[2]^y
      z <- n * first / (first + (1 - p[1]) * exp(-p[3]) * p[3]^y)
      c(sum(z) / total, sum(z * y) / sum(z), sum((n - z) * y) / sum(n - z))
    },
    loss = function(p) {
      constant - sum(n * log(p[1] * exp(-p[2]) * p[2]^y + (1 - p[1]) * exp(-p[3]) * p[3]^y))
    }
  )
}

if (task == "squarem") {
  need("SQUAREM")
  problem <- london()
  measure(function() {
    losses <- suppressWarnings(apply(unname(problem$starts), 1, function(start) {
      squarem(start, problem$map, problem$loss, control = list(tol = 1e-7))$value.objfn
    }))
    c(per = length(losses), loglik = -median(losses))
  }, 15)
} else if (task == "fpiter") {
  need("SQUAREM")
  problem <- london()
  measure(function() {
    fit <- fpiter(unname(problem$starts[1, ]), problem$map, control = list(tol = 1e-7, maxiter = 1e5))
    c(per = fit$fpevals, loglik = -problem$loss(fit$par))
  }, 60)
} else if (task == "lavaan") {
  need("lavaan")
  data <- read.csv(input("normal.csv"))
  measure(function() {
    fit <- suppressWarnings(lavCor(data, missing = "ml", se = "none", output = "fit"))
    c(per = 1, loglik = as.numeric(logLik(fit)))
  }, 2)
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
  }, 2)
}
