# Makes calibration_expected.csv and effort_expected.csv: what R `survey` gives for designs.csv (synthetic data).
# Run it in this folder: Rscript calibration.R. The stored results came from survey 4.1.
suppressMessages(library(survey))
options(survey.replicates.mse = TRUE, warn = 2)

d <- read.csv("designs.csv")
d$half <- as.character(d$pair)
d$attempts <- seq_len(nrow(d)) %% 3 + 1
supplied <- function(prefix, scale, data) {
  svrepdesign(data = data, weights = ~w, repweights = data[startsWith(names(data), prefix)], type = "other",
              scale = scale, rscales = 1, combined.weights = TRUE)
}
strata <- svydesign(ids = ~psu, strata = ~stratum, weights = ~w, data = d, nest = TRUE)
replicated <- list(fay = supplied("fay_", 1 / (8 * 0.7^2), d), strata = as.svrepdesign(strata, "JKn", compress = FALSE))

# The respondents' base weights, calibrated to 1,800 units: 1,000 in part b, 850 in half 2, and x with a total of 100.
rows <- list()
for (name in names(replicated)) for (method in c("raking", "linear", "logit")) {
  if (name == "fay" && method == "logit") next  # R does not converge in one replicate
  bounds <- if (method == "logit") c(0.3, 6) else c(-Inf, Inf)
  made <- calibrate(subset(replicated[[name]], !is.na(y)), ~ part + half + x, c(1800, 1000, 850, 100),
                    calfun = method, bounds = bounds, epsilon = 1e-12, maxit = 200, compress = FALSE)
  found <- list(svymean(~y, made), svytotal(~y, made), svymean(~y, subset(made, part == "a")))
  rows[[length(rows) + 1]] <- data.frame(
    design = name, method = method, statistic = c("mean", "total", "mean"), level = c("", "", "a"),
    estimate = sapply(found, coef), se = sapply(found, SE)
  )
}
write.csv(do.call(rbind, rows), "calibration_expected.csv", row.names = FALSE)

rows <- list()
designs <- list(
  fay = replicated$fay,
  fpc = svydesign(ids = ~psu, strata = ~stratum, weights = ~w, fpc = ~population, data = d, nest = TRUE)
)
for (name in names(designs)) for (step in 1:2) {
  made <- update(designs[[name]], all = as.numeric(!is.na(y)), value = ifelse(is.na(y), 0, y))
  made <- update(made, early = all * (attempts <= step), early_value = value * (attempts <= step))
  means <- function(total) with(as.list(total), c(early_value / early, early_value / early - value / all))
  found <- if (name == "fay") {
    withReplicates(made, function(w, data) means(colSums(w * data[c("early_value", "early", "value", "all")])))
  } else {
    svycontrast(svytotal(~ early_value + early + value + all, made),
                list(quote(early_value / early), quote(early_value / early - value / all)))
  }
  rows[[length(rows) + 1]] <- data.frame(
    design = name, step = step, estimate = coef(found)[1], se = SE(found)[1],
    change = coef(found)[2], change_se = SE(found)[2]
  )
}
write.csv(do.call(rbind, rows), "effort_expected.csv", row.names = FALSE)
