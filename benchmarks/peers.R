# The R side of contests.py. Usage: Rscript peers.R PACKAGE TASK FOLDER [documented|tuned]
# Prints the seconds of one warm solve (the least of several rounds), then the log-likelihood
# reached from each start. Exits with status 3 if the package is not installed.

arguments <- commandArgs(trailingOnly = TRUE)
if (!suppressWarnings(suppressMessages(require(arguments[1], character.only = TRUE)))) quit(status = 3)
input <- function(name) file.path(arguments[3], name)
read_data <- function() read.csv(input("data.csv"))

# Only `work` is timed. `logliks` and `units` read its answer afterwards.
measure <- function(work, logliks, units = function(answer) 1) {
  deadline <- Sys.time() + 0.7
  times <- c()
  while (length(times) < 2 || Sys.time() < deadline) {
    began <- Sys.time()
    answer <- work()
    times <- c(times, as.numeric(Sys.time() - began, units = "secs"))
  }
  cat(sprintf("%.14g", c(min(times) / units(answer), logliks(answer))), "\n")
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

london <- function() {
  table <- read_data()
  c(match.fun(arguments[4])(table), list(
    days = as.numeric(table$n),
    starts = asplit(unname(as.matrix(read.csv(input("starts.csv"), header = FALSE))), 1),
    control = list(tol = 1e-7, maxiter = 1e5)
  ))
}

tasks <- list(
  squarem = function() with(london(), {
    options(warn = -1)
    starts <- lapply(starts, as.vector)
    measure(
      function() lapply(starts, squarem, map, loss, y = days, control = control),
      function(fits) sapply(fits, function(fit) -fit$value.objfn),
      length
    )
  }),
  fpiter = function() with(london(), measure(
    function() fpiter(as.vector(starts[[1]]), map, y = days, control = control),
    function(fit) -loss(fit$par, days),
    function(fit) fit$fpevals
  )),
  lavCor = function() {
    data <- read_data()
    measure(function() {
      suppressWarnings(lavCor(data, missing = "ml", estimator = "ML", se = "none", output = "fit"))
    }, logLik)
  },
  cav = function() write.csv(cav[c("PTNUM", "years", "state")], input("data.csv"), row.names = FALSE),
  msm = function() {
    data <- read_data()
    graph <- rbind(c(0, 1, 0, 1), c(1, 0, 1, 1), c(0, 1, 0, 1), c(0, 0, 0, 0))
    measure(function() {
      msm(state ~ years, subject = PTNUM, data = data, qmatrix = graph, gen.inits = TRUE)
    }, logLik)
  },
  lmer = function() {
    data <- read_data()
    control <- lmerControl(calc.derivs = FALSE)
    measure(function() lmer(y ~ x + (x | group), data, REML = FALSE, control = control), logLik)
  },
  factanal = function() {
    data <- as.matrix(read_data())
    rows <- nrow(data)
    measure(function() factanal(data, 5, rotation = "none"), function(fit) {
      sample <- cov(data) * (rows - 1) / rows
      fitted <- (tcrossprod(fit$loadings) + diag(fit$uniquenesses)) * tcrossprod(sqrt(diag(sample)))
      -rows / 2 * (determinant(2 * pi * fitted)$modulus + sum(diag(solve(fitted, sample))))
    })
  },
  mixsqp = function() {
    values <- read_data()$value
    densities <- function() dnorm(outer(values, seq(min(values), max(values), length.out = 200), "-"))
    measure(
      function() mixsqp(densities(), control = list(verbose = FALSE)),
      function(fit) sum(log(densities() %*% fit$x))
    )
  }
)
set.seed(1)
tasks[[arguments[2]]]()
