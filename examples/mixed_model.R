# From a mixed model for repeated measures to a dose-response analysis. It needs the packages nlme, curl and jsonlite.
#
# Start `midcourse serve`, then: Rscript examples/mixed_model.R [address]

# post.R lies beside this script, in whose path Rscript writes a space as ~+~. At R's prompt, work in their folder.
script <- sub("^--file=", "", grep("^--file=", commandArgs(), value = TRUE))
folder <- if (length(script) > 0) dirname(gsub("~+~", " ", script[1], fixed = TRUE)) else "."
source(file.path(folder, "post.R"))

# A made-up trial: 30 patients on each of five doses, three visits, and some patients lost before the last.
set.seed(1)
doses <- c(0, 10, 25, 50, 100)
patients <- data.frame(id = 1:150, dose = rep(doses, each = 30), baseline = c(scale(rnorm(150))), own = rnorm(150))
trial <- merge(patients, data.frame(visit = 1:3))
trial$change <- with(trial, -visit * dose / (dose + 20) + 0.4 * baseline + own + rnorm(450))
trial <- trial[trial$visit < 3 | runif(450) > 0.1, ]

# A mean for each dose at each visit, with no intercept, so that the coefficients are the adjusted means themselves.
# The baseline is centred.
trial$cell <- interaction(trial$dose, trial$visit, sep = "_")
model <- nlme::gls(
  change ~ 0 + cell + baseline, trial,
  correlation = nlme::corSymm(form = ~ visit | id), weights = nlme::varIdent(form = ~ 1 | visit)
)

last <- paste0("cell", doses, "_3")
estimates <- list(
  doses = doses,
  values = coef(model)[last],
  covariance = vcov(model)[last, last],
  df = sum(trial$visit == 3) - length(doses) - 1 # or Kenward and Roger's, from a package that gives them
)

answer <- post("/fit",
  data = list(estimates = estimates), candidates = "standard", test = list(direction = "decreasing"),
  targets = list(list(kind = "effect", dose = 100))
)
interval <- answer$targets$intervals$bootstrap
cat(sprintf("One-sided p = %.2g\n", answer$test$p_value))
cat(sprintf("Effect at dose 100: %.2f (%.2f to %.2f)\n", answer$targets$estimate, interval$lower, interval$upper))
