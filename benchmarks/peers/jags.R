# Samples one model with JAGS. Prints the CPU seconds of adaptation, burn-in and sampling, then each chain's draws.
# usage: Rscript jags.R pcni|gamma DATA_FOLDER
suppressMessages(library(rjags))
job <- commandArgs(TRUE)[1]
read <- function(name) read.csv(file.path(commandArgs(TRUE)[2], name))

if (job == "pcni") {
  load.module("glm", quiet = TRUE)
  d <- read("synthetic_cluster_cni.csv")
  seen <- d[!is.na(d$y), ]
  data <- list(n = nrow(d), r = nrow(seen), clusters = max(d$cluster), cluster = d$cluster, x1 = d$x1, x2 = d$x2,
               responded = as.integer(!is.na(d$y)), row = which(!is.na(d$y)), y = seen$y,
               s2 = summary(lm(y ~ x1 + x2 + factor(cluster), seen))$sigma^2)
  watched <- "delta"
  model <- "model {
    for (i in 1:n) {
      probit(p[i]) <- g[1] + g[2] * x1[i] + g[3] * x2[i] + chi[cluster[i]]
      responded[i] ~ dbern(p[i])
    }
    for (i in 1:r) {
      y[i] ~ dnorm(b[1] + b[2] * x1[row[i]] + b[3] * x2[row[i]] + alpha[cluster[row[i]]]
                   + delta * chi[cluster[row[i]]], within)
    }
    for (c in 1:clusters) { alpha[c] ~ dnorm(0, between); chi[c] ~ dnorm(0, willingness) }
    for (k in 1:3) { b[k] ~ dnorm(0, 1e-6); g[k] ~ dnorm(0, 1e-6) }
    delta ~ dnorm(0, 1e-6)
    within ~ dgamma(0.1, 0.1 * s2); between ~ dgamma(0.1, 0.1 * s2); willingness ~ dgamma(0.1, 0.1)
  }"
} else {
  d <- subset(read("synthetic_kibble.csv"), industry == "C")
  seen <- d[!is.na(d$payroll), ]
  others <- d$expenses[is.na(d$payroll)] / mean(seen$expenses)
  data <- list(r = nrow(seen), x = seen$expenses / mean(seen$expenses), y = seen$payroll / mean(seen$payroll),
               m = length(others), others = others)
  watched <- "rho"
  model <- "model {
    for (i in 1:r) {
      k[i] ~ dnegbin(1 - rho, shape)
      x[i] ~ dgamma(shape + k[i], rate[1] / (1 - rho))
      y[i] ~ dgamma(shape + k[i], rate[2] / (1 - rho))
    }
    for (i in 1:m) { others[i] ~ dgamma(other_shape, rate[3]) }
    for (j in 1:3) { rate[j] ~ dgamma(0.001, 0.001) }
    shape ~ dgamma(0.001, 0.001); other_shape ~ dgamma(0.001, 0.001); rho ~ dunif(0, 1)
  }"
}

starts <- lapply(1:4, function(chain) list(.RNG.name = "base::Mersenne-Twister", .RNG.seed = chain))
seconds <- system.time({
  sampler <- jags.model(textConnection(model), data, starts, n.chains = 4, n.adapt = 500, quiet = TRUE)
  update(sampler, 1000, progress.bar = "none")
  draws <- coda.samples(sampler, watched, 10000, progress.bar = "none")
})
cat(seconds[["user.self"]] + seconds[["sys.self"]], "\n")
for (chain in draws) cat(as.numeric(chain), "\n")
