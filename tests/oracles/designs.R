# Makes designs.csv (synthetic data) and designs_expected.csv (what R `survey` and `mice` give for it).
# Run it in this folder: Rscript designs.R. The stored results came from survey 4.1 and mice 3.15.
suppressMessages({library(survey); library(mice)})
set.seed(1)
options(survey.replicates.mse = TRUE)

n <- 96
d <- data.frame(stratum = rep(1:6, each = 16), psu = rep(rep(1:4, each = 4), 6))
d$pair <- (d$psu + 1) %/% 2
d$unit <- d$stratum * 10 + d$psu
d$lonely <- ifelse(d$unit %in% c(11, 21), d$unit, d$stratum)
d$population <- c(4, 8, 20, 50, 9, 100)[d$stratum]
d$fraction <- 4 / d$population
d$w <- round(runif(n, 2, 30), 1)
d$x <- round(rnorm(n), 3)
d$part <- sample(c("a", "b"), n, TRUE)
d$y <- round(10 + d$stratum + 2 * d$x + rnorm(24)[factor(d$unit)] + rnorm(n), 3)
d$y[runif(n) < 0.25 | d$unit == 33] <- NA

make <- function(...) svydesign(weights = ~w, data = d, nest = TRUE, ...)
full <- make(ids = ~psu, strata = ~stratum)
paired <- make(ids = ~pair, strata = ~stratum)
replicated <- list(
  brr = as.svrepdesign(paired, "BRR"),
  fay = as.svrepdesign(paired, "Fay", fay.rho = 0.3),
  jk1 = as.svrepdesign(make(ids = ~unit), "JK1"),
  jkn = as.svrepdesign(full, "JKn"),
  bootstrap = as.svrepdesign(full, "subbootstrap", replicates = 12)
)

expected <- NULL
record <- function(case, design, totals = TRUE) {
  for (level in c("", "a", "b")) {
    part_design <- if (level == "") design else design[design$variables$part == level, , drop = FALSE]
    for (statistic in c("mean", if (totals) "total")) {
      found <- (if (statistic == "mean") svymean else svytotal)(~y, part_design, na.rm = TRUE)
      expected <<- rbind(expected, data.frame(case, level, statistic, estimate = coef(found)[[1]],
                                              se = as.numeric(SE(found)), df = degf(design)))
    }
  }
}
record("weights", make(ids = ~1))
record("strata", make(ids = ~1, strata = ~stratum))
record("clusters", full)
record("counts", make(ids = ~psu, strata = ~stratum, fpc = ~population))
record("fractions", make(ids = ~psu, strata = ~stratum, fpc = ~fraction))
for (case in names(replicated)) {
  record(case, replicated[[case]])
  weights <- weights(replicated[[case]], "analysis")
  d[paste0(case, "_", seq_len(ncol(weights)))] <- signif(weights, 12)
}

# The single-PSU rules, on totals of values that are 0 outside the domain, so that no stratum drops out.
# survey 4.1 centres "adjust" on zero and later versions on the mean PSU total, which ppm follows.
# Subtracting that mean from every PSU's total first makes all versions agree.
for (rule in c("certainty", "average", "adjust")) for (level in c("", "a", "b")) {
  options(survey.lonely.psu = rule)
  inside <- !is.na(d$y) & (level == "" | d$part == level)
  value <- ifelse(inside, d$y, 0)
  total <- sum(d$w * value)
  size <- sum(d$w * inside)
  design <- update(make(ids = ~unit, strata = ~lonely),
                   of_mean = inside * (value - total / size) / size, of_total = value - total / n / d$w)
  expected <- rbind(expected, data.frame(
    case = rule, level, statistic = c("mean", "total"), estimate = c(total / size, total),
    se = as.numeric(SE(svytotal(~of_mean + of_total, design))), df = degf(design)))
}
write.csv(d, "designs.csv", row.names = FALSE, na = "")
write.csv(expected, "designs_expected.csv", row.names = FALSE)

pooled <- NULL
for (complete_df in c(3, 18, 400, Inf)) for (spread in c(0.05, 0.6, 1.2)) {
  q <- round(5 + spread * c(-1.1, 0.3, 0.9, -0.4, 0.2), 4)
  u <- c(0.9, 1.1, 1.3, 0.8, 1.0)
  found <- pool.scalar(q, u, n = complete_df + 1, k = 1)
  pooled <- rbind(pooled, data.frame(complete_df, estimates = paste(q, collapse = " "),
                                     variances = paste(u, collapse = " "), estimate = found$qbar,
                                     se = sqrt(found$t), df = found$df))
}
write.csv(pooled, "pooling_expected.csv", row.names = FALSE)
