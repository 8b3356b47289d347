# Makes rates_expected.csv and comparison_expected.csv with R `survey` (4.1 for the stored results).
# Run it in this folder: Rscript nonresponse.R FOLDER, where FOLDER holds involvement_survey_str2s.csv (simulated,
# from Westat's R package nrba) and nhanes2_brr.csv (US NCHS). designs.csv is synthetic.
suppressMessages(library(survey))
options(survey.replicates.mse = TRUE, survey.lonely.psu = "adjust")
folder <- commandArgs(trailingOnly = TRUE)[1]

# The respondents' mean less the sample's is a function of four totals, whose covariance holds the overlap.
compare <- function(case, design, cell, within, responded, predictor) {
  values <- design$variables[[predictor]]
  levels <- if (is.numeric(values)) "" else sort(unique(values[within]))
  do.call(rbind, lapply(levels, function(level) {
    x <- if (level == "") values else values == level
    design$variables <- data.frame(rx = within * responded * x, r = 1 * within * responded, sx = within * x, s = 1 * within)
    totals <- if (inherits(design, "svyrep.design")) svytotal(~ rx + r + sx + s, design, return.replicates = TRUE)
              else svytotal(~ rx + r + sx + s, design)
    gap <- svycontrast(totals, quote(rx / r - sx / s))
    t <- coef(totals)
    data.frame(case, cell, predictor, level, estimate = t[["rx"]] / t[["r"]], reference = t[["sx"]] / t[["s"]],
               se = unname(SE(gap)), df = degf(design),
               p_value = unname(2 * pt(-abs(coef(gap) / SE(gap)), degf(design))))
  }))
}
comparisons <- list()
add <- function(rows) comparisons[[length(comparisons) + 1]] <<- rows

d <- read.csv(file.path(folder, "involvement_survey_str2s.csv"))
status <- d$RESPONSE_STATUS
design <- svydesign(~SCHOOL_ID, strata = ~SCHOOL_DISTRICT, weights = ~BASE_WEIGHT, fpc = ~N_SCHOOLS_IN_DISTRICT, data = d)
rates <- list()
for (cell in c("all", "Female", "Male")) {
  inside <- cell == "all" | d$STUDENT_SEX == cell
  for (predictor in c("STUDENT_AGE", "STUDENT_RACE", "PARENT_HAS_EMAIL"))
    add(compare("involvement", design, cell, inside & status != "Ineligible", status == "Respondent", predictor))
  for (level in c("all", "Has Email", "No Email")) {
    part <- design[inside & (level == "all" | d$PARENT_HAS_EMAIL == level), ]
    both <- rbind(table(part$variables$RESPONSE_STATUS), svytable(~RESPONSE_STATUS, part))
    r <- both[, "Respondent"]; n <- both[, "Nonrespondent"]; u <- both[, "Unknown"]
    e <- (r + n) / (r + n + both[, "Ineligible"])
    made <- rbind(rr1 = r / (r + n + u), rr3 = r / (r + n + e * u), rr5 = r / (r + n))
    rates[[length(rates) + 1]] <- data.frame(cell, level, rate = rownames(made), unweighted = made[, 1], weighted = made[, 2])
  }
}
eligible <- subset(d, status != "Ineligible")
eligible$p <- fitted(glm(RESPONSE_STATUS == "Respondent" ~ STUDENT_AGE + STUDENT_SEX + PARENT_HAS_EMAIL, binomial,
                         eligible, control = list(epsilon = 1e-13)))
spread <- c(var(eligible$p), coef(svyvar(~p, svydesign(~1, weights = ~BASE_WEIGHT, data = eligible))))
rates[[length(rates) + 1]] <- data.frame(cell = "all", level = "all", rate = "r_indicator",
                                         unweighted = 1 - 2 * sqrt(spread[1]), weighted = 1 - 2 * sqrt(spread[2]))

d <- read.csv(file.path(folder, "nhanes2_brr.csv"), colClasses = c(race = "character"))
design <- svrepdesign(data = d, weights = ~finalwgt, repweights = "brr_", type = "BRR", combined.weights = TRUE)
for (cell in c("all", "1", "2")) for (predictor in c("age", "race"))
  add(compare("brr", design, cell, cell == "all" | d$sex == cell, !is.na(d$hdresult), predictor))

d <- read.csv("designs.csv")
for (case in c("adjust", "average")) {
  options(survey.lonely.psu = case)
  design <- svydesign(~unit, strata = ~lonely, weights = ~w, data = d)
  for (cell in c("all", "1", "2")) for (predictor in c("x", "part"))
    add(compare(case, design, cell, cell == "all" | d$pair == cell, !is.na(d$y), predictor))
}

write.csv(do.call(rbind, rates), "rates_expected.csv", row.names = FALSE)
write.csv(do.call(rbind, comparisons), "comparison_expected.csv", row.names = FALSE)
