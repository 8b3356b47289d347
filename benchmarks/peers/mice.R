# The NHANES job in R: MAR imputation with mice, design-based means with survey, pooled with mitools.
# usage: Rscript mice.R DATA_FOLDER
suppressMessages({library(haven); library(mice); library(survey); library(mitools)})
read <- function(name) as.data.frame(read_xpt(file.path(commandArgs(TRUE)[1], name)))
d <- merge(merge(read("DEMO_C.XPT"), read("BPX_C.XPT"), by = "SEQN", all.x = TRUE),
           read("BMX_C.XPT"), by = "SEQN", all.x = TRUE)
d <- transform(d[d$RIDAGEYR >= 18, ], RIAGENDR = factor(RIAGENDR), RIDRETH1 = factor(RIDRETH1), logbmi = log(BMXBMI))

outcomes <- c("BPXSY1", "logbmi")
predictors <- c("RIDAGEYR", "RIAGENDR", "RIDRETH1", "DMDHHSIZ")
d <- d[c(outcomes, predictors, "WTINT2YR", "SDMVSTRA", "SDMVPSU")]
uses <- make.predictorMatrix(d) * 0
uses[outcomes, predictors] <- 1
imputed <- mice(d, m = 100, maxit = 1, method = "norm", predictorMatrix = uses, printFlag = FALSE, seed = 1)
design <- svydesign(~SDMVPSU, strata = ~SDMVSTRA, weights = ~WTINT2YR, nest = TRUE,
                    data = imputationList(complete(imputed, "all")))
print(MIcombine(with(design, svymean(~BPXSY1 + logbmi))))
