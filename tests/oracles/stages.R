# Makes stages.csv (synthetic data) and stages_expected.csv (what R `survey` gives for it).
# Run it in this folder: Rscript stages.R. The stored results came from survey 4.1.
suppressMessages(library(survey))
set.seed(2)
options(survey.replicates.mse = TRUE)

# Schools within year and region, classes within a school's levels, and pupils within classes.
# Every number repeats across the units above it. The first stratum takes all of its schools.
d <- expand.grid(pupil = 1:3, class = 1:2, level = c("low", "high"), school = 1:3, region = c("N", "S"), year = 1:2)
d <- d[d$pupil < 3 | runif(nrow(d)) < 0.5, ]
d <- d[sample(nrow(d)), ]
n <- nrow(d)
code <- function(...) as.integer(interaction(..., drop = TRUE))
stratum <- code(d$region, d$year)
school <- code(stratum, d$school)
level <- code(school, d$level)
class <- code(level, d$class)
count <- function(unit, within) ave(unit, within, FUN = function(x) length(unique(x)))
d$schools <- c(3, 4, 6, 20)[stratum]
d$classes <- sample(2:6, max(level), TRUE)[level]
d$pupils <- sample(3:12, max(class), TRUE)[class]
d$all_pupils <- sample(30:90, max(school), TRUE)[school]
d$school_share <- 3 / d$schools
d$class_share <- 2 / d$classes
d$w <- round(d$schools / 3 * d$classes / 2 * d$pupils / count(1:n, class) * runif(n, 0.9, 1.1), 2)
d$x <- round(rnorm(n) + rnorm(max(class))[class], 3)
d$part <- sample(c("a", "b"), n, TRUE)
d$y <- round(10 + 2 * d$x + rnorm(max(school))[school] + rnorm(n), 3)
d$y[runif(n) < plogis(d$x / 2 - 1) | class == 5] <- NA
# In two schools, one class is a stratum of its own.
d$track <- ifelse(school %in% 1:2 & d$level == "low" & d$class == 1, "solo", "rest")
d$room <- code(d$level, d$class)
d$rooms <- ifelse(d$track == "solo", 2, 9)

all <- cbind(d, s1 = stratum, u1 = school, s2 = level, u2 = class, s3 = class, u3 = 1:n, endless = Inf)
all$tracks <- code(school, d$track)
make <- function(...) svydesign(data = all, ...)
designs <- list(
  columns = make(~u1, strata = ~s1, weights = ~w),
  rows = make(~u1 + u3, strata = ~s1 + u1, fpc = ~schools + all_pupils, weights = ~w),
  two = make(~u1 + u2, strata = ~s1 + s2, fpc = ~schools + classes, weights = ~w),
  fractions = make(~u1 + u2, strata = ~s1 + s2, fpc = ~school_share + class_share, weights = ~w),
  three = make(~u1 + u2 + u3, strata = ~s1 + s2 + s3, fpc = ~schools + classes + pupils, weights = ~w),
  implied = make(~u1 + u2 + u3, strata = ~s1 + s2 + s3, fpc = ~schools + classes + pupils),
  open = make(~u1 + u2, strata = ~s1 + s2, fpc = ~schools + endless, weights = ~w),
  lonely = make(~u1 + u2, strata = ~s1 + tracks, fpc = ~schools + rooms, weights = ~w)
)
options(survey.lonely.psu = "certainty")

# The paired jackknife: in each zone in turn, one class is doubled and the other dropped.
paired <- sapply(1:12, function(zone) d$w * ifelse(school == zone, 2 * (d$class == 1), 1))
d[paste0("jk", 1:12)] <- paired
designs$jk2 <- suppressWarnings(
  svrepdesign(data = all, weights = ~w, repweights = paired, type = "JK2", combined.weights = TRUE))

expected <- NULL
record <- function(case, level, statistic, found) expected <<- rbind(expected, data.frame(
  case, level, statistic, estimate = coef(found)[[1]], se = as.numeric(SE(found))[1], df = degf(designs[[case]])))
for (case in names(designs)) for (part in c("", "a", "b")) {
  # Values are 0 outside the domain, so that no unit drops out of any stage.
  inside <- as.numeric(part == "" | d$part == part)
  answered <- inside * !is.na(d$y)
  design <- update(designs[[case]], inside = inside, answered = answered, value = ifelse(answered > 0, y, 0))
  record(case, part, "mean", svyratio(~value, ~answered, design))
  record(case, part, "total", svytotal(~value, design))
  if (case != "jk2") for (name in c("x", "high")) {
    known <- if (name == "x") d$x else as.numeric(d$level == "high")
    totals <- svytotal(~a + answered + b + inside, update(design, a = known * answered, b = known * inside))
    record(case, part, name, svycontrast(totals, quote(a / answered - b / inside)))
  }
}
write.csv(d, "stages.csv", row.names = FALSE, na = "", quote = FALSE)
write.csv(expected, "stages_expected.csv", row.names = FALSE, quote = FALSE)
