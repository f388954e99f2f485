# The peer's side of the benchmarks, in its fastest fair form: arm means, the same bounds, the same fits.
# Usage: Rscript dosefinding.R LOOP REPEATS. Prints the seconds that one turn of the loop takes.
suppressMessages(library(DoseFinding))

sigma <- 0.25
truth <- function(dose, hill) 2 + 0.467 * dose^hill / (dose^hill + 25^hill)
draw <- function(dose, n, hill = 1) truth(dose, hill) + rnorm(length(dose), sd = sigma / sqrt(n))
middle <- function(ed50) 150 * ed50 / (150 + 2 * ed50)

fit <- function(dose, mean, n, model = "emax", bounds = c(0.015, 1500)) {
  coef(fitMod(dose, mean, S = diag(sigma^2 / n), model = model, type = "general", bnds = bounds))
}

# One replicate: the pilot's fit, then the final fit under the fixed rule and under the local one.
paper <- function() {
  dose <- c(0, middle(50), 150)
  pilot <- draw(dose, 9)
  ed50 <- fit(dose, pilot, rep(9, 3))[[3]]
  fit(dose, (9 * pilot + 90 * draw(dose, 90)) / 99, rep(99, 3))
  later <- c(0, middle(ed50), 150)
  stage2 <- draw(later, 90)
  ends <- (9 * pilot[-2] + 90 * stage2[-2]) / 99
  all <- c(0, 150, dose[2], later[2])
  order <- order(all)
  fit(all[order], c(ends, pilot[2], stage2[2])[order], c(99, 99, 9, 90)[order])
}

six <- c(0, 10, 25, 50, 100, 150)

# "nlminb" is the fastest of optDesign's optimisers on this problem. A design that fails leaves the arms equal.
place <- function(model, estimate) {
  models <- do.call(Mods, setNames(list(estimate[-(1:2)], six), c(model, "doses")))
  design <- function() rndDesign(optDesign(models, probs = 1, designCrit = "Dopt", optimizer = "nlminb"), 270)
  tryCatch(suppressWarnings(suppressMessages(design())), error = function(failure) rep(45, 6))
}

listed <- function(model, bounds, hill) {
  pilot <- draw(six, 9, hill)
  n <- place(model, fit(six, pilot, rep(9, 6), model, bounds))
  fit(six, (9 * pilot + 45 * draw(six, 45, hill)) / 54, rep(54, 6), model, bounds)
  fit(six, (9 * pilot + n * draw(six, pmax(n, 1), hill)) / (9 + n), 9 + n, model, bounds)
}
listed_emax <- function() listed("emax", c(0.015, 1500), 1)
listed_sigmoid_emax <- function() listed("sigEmax", rbind(c(0.015, 1500), c(0.5, 10)), 2)

# What /interim computes, on six listed doses.
interim <- function() place("emax", fit(six, draw(six, 9), rep(9, 6)))

# The reference trial's five curves, with the bounds that midcourse gives them.
reference <- c(0, 1, 2, 4, 6, 8)
emax_truth <- 1.81 * reference / (0.79 + reference)
curves <- list(
  linear = NULL, emax = c(8e-4, 80), sigEmax = rbind(c(8e-4, 80), c(0.5, 10)), exponential = c(0.8, 16), quadratic = NULL
)
fit_curves <- function(dose, mean, variance) {
  lapply(names(curves), function(model) {
    fitMod(dose, mean, S = diag(variance), model = model, type = "general", bnds = curves[[model]])
  })
}

# One draw of the bootstrap: fit the five, keep the best by AIC, and read an effect off it. The test is not counted.
bootstrap_draw <- function() {
  variance <- rep(4.5 * 246 / rchisq(1, 246) / 42, 6)
  fits <- fit_curves(reference, rnorm(6, emax_truth, sqrt(variance)), variance)
  predict(fits[[which.min(sapply(fits, gAIC))]], predType = "effect-curve", doseSeq = 4)
}
bootstrap <- function() replicate(2000, bootstrap_draw())

# The reference trial. Each test needs its p-value only near the boundary, so bounds spare most of the slow integrals.
shapes <- Mods(linear = NULL, emax = 1.52, sigEmax = c(3.52, 3), exponential = 4, quadratic = -0.75 / 8, doses = reference)
equal <- optContr(shapes, w = 1)
stage <- function(n) {
  df <- sum(n) - sum(n > 0)
  list(n = n, mean = rnorm(6, emax_truth, sqrt(4.5 / pmax(n, 1))), df = df, variance = 4.5 * rchisq(1, df) / df)
}
both <- function(a, b) {
  n <- a$n + b$n
  within <- a$df * a$variance + b$df * b$variance + sum(a$n * b$n / n * (a$mean - b$mean)^2)
  list(n = n, mean = (a$n * a$mean + b$n * b$mean) / n, df = sum(n) - 6, variance = within / (sum(n) - 6))
}
tested <- function(data) {
  used <- data$n > 0
  contrasts <- if (all(data$n == data$n[1])) equal else optContr(shapes, doses = reference[used], w = data$n[used])
  c <- contrasts$contMat
  t <- crossprod(c, data$mean[used])[, 1] / sqrt(data$variance * colSums(c^2 / data$n[used]))
  list(bounds = pmin(pt(-max(t), data$df) * c(1, 5), 1), exact = function() min(MCTpval(c, contrasts$corMat, data$df, t)))
}
rejects <- function(tests, weights) {
  combined <- function(p) pnorm(sum(sqrt(weights) * qnorm(p)))
  if (combined(sapply(tests, function(test) test$bounds[2])) < 0.025) return(TRUE)
  combined(sapply(tests, function(test) test$bounds[1])) < 0.025 &&
    combined(suppressWarnings(sapply(tests, function(test) test$exact()))) < 0.025
}
averaged <- function(data) {
  fits <- fit_curves(reference, data$mean, data$variance / data$n)
  weights <- exp(-sapply(fits, gAIC) / 2)
  list(fits = fits, weights = weights / sum(weights))
}
finish <- function(pilot, first, n) {
  second <- stage(n)
  all <- both(pilot, second)
  found <- averaged(all)
  sapply(found$fits, predict, predType = "effect-curve", doseSeq = reference) %*% found$weights
  c(rejects(list(first, tested(second)), c(1, 2) / 3), rejects(list(tested(all)), 1))
}

# With no adapting the pilot needs no fit, though midcourse makes one.
reference_fixed <- function() {
  pilot <- stage(rep(14, 6))
  finish(pilot, tested(pilot), rep(28, 6))
}

# DoseFinding has no posterior rule, so it gets the cheaper design at the five fits.
reference_adaptive <- function() {
  pilot <- stage(rep(14, 6))
  first <- tested(pilot)
  found <- averaged(pilot)
  # A D-optimal design depends only on the nonlinear parameters.
  shape <- function(k) coef(found$fits[[k]])[-(1:2)]
  models <- Mods(linear = NULL, emax = shape(2), sigEmax = shape(3), exponential = shape(4), quadratic = -0.1, doses = reference)
  design <- function() {
    rndDesign(optDesign(models, probs = found$weights, designCrit = "Dopt", nold = pilot$n, n = 168, optimizer = "nlminb"), 168)
  }
  n <- tryCatch(suppressWarnings(suppressMessages(design())), error = function(failure) rep(28, 6))
  c(finish(pilot, first, rep(28, 6)), finish(pilot, first, n))
}

# The least size for a mean power of 0.8 over three curves, from a bracket as tight as a user could guess.
size <- function() {
  three <- Mods(linear = NULL, emax = 1.5, sigEmax = c(3.5, 3), doses = reference, maxEff = 1)
  sampSizeMCT(upperN = 64, lowerN = 32, contMat = optContr(three, w = 1), sigma = sqrt(4.5), altModels = three,
              power = 0.8, alRatio = rep(1, 6), alpha = 0.025)
}

# The dose-choice trial. Its Bayesian curve is a sigmoid Emax by MCMC, and its design is for the target dose.
eight <- c(0, 1, 2, 4, 8, 16, 32, 64)
eight_truth <- 0.9 * eight / (eight + 12.8)
eight_shapes <- Mods(
  linear = NULL, emax = c(12.16, 1), sigEmax = c(28.16, 3), exponential = 32, quadratic = -0.75 / 64, doses = eight
)
posterior <- function(dose, mean, n) {
  prior <- list(norm = c(0, 10), norm = c(0, 10), beta = c(0.064, 96, 0.6, 2), beta = c(0.5, 8, 1.2, 4))
  bFitMod(dose, mean, model = "sigEmax", S = diag(1 / n), type = "Bayes", prior = prior, nSim = 1000)
}
bayesian_fit <- function() posterior(eight, eight_truth, rep(31, 8))

stage_p <- function(mean, n) {
  used <- n > 0
  test <- MCTtest(eight[used], mean[used], models = eight_shapes, S = diag(1 / n[used]), type = "general", df = sum(n) - sum(used))
  min(attr(test$tStat, "pVal"))
}
dose_choice <- function() {
  n1 <- c(36, 0, 12, 0, 24, 0, 0, 24)
  pilot <- rnorm(8, eight_truth, 1 / sqrt(pmax(n1, 1)))
  shape <- apply(posterior(eight[n1 > 0], pilot[n1 > 0], n1[n1 > 0])$samples, 2, median)[3:4]
  design <- function() {
    models <- Mods(sigEmax = shape, doses = eight, maxEff = 0.75)
    rndDesign(optDesign(models, probs = 1, designCrit = "TD", Delta = 0.4, nold = n1, n = 154, optimizer = "nlminb"), 154)
  }
  n2 <- tryCatch(suppressWarnings(suppressMessages(design())), error = function(failure) c(70, 0, 0, 0, 28, 28, 0, 28))
  second <- rnorm(8, eight_truth, 1 / sqrt(pmax(n2, 1)))
  n <- n1 + n2
  posterior(eight[n > 0], ((n1 * pilot + n2 * second) / n)[n > 0], n[n > 0])
  c(stage_p(pilot, n1), if (sum(n2 > 0) > 2) stage_p(second, n2))
}

arguments <- commandArgs(trailingOnly = TRUE)
turn <- get(arguments[1])
repeats <- as.integer(arguments[2])
set.seed(1)
for (i in seq_len(min(20, repeats - 1))) turn() # lets R compile the loop
cat(system.time(for (i in seq_len(repeats)) turn())[["elapsed"]] / repeats)
