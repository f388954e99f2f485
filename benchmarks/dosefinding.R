# The peer's side of the benchmarks, in its fastest fair form: arm means, the same bounds, the same fits.
# Usage: Rscript dosefinding.R LOOP REPEATS. Prints the seconds that one turn of the loop takes.
suppressMessages(library(DoseFinding))

sigma <- 0.25
truth <- function(dose) 2 + 0.467 * dose / (dose + 25)
draw <- function(dose, n) truth(dose) + rnorm(length(dose), sd = sigma / sqrt(n))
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

arguments <- commandArgs(trailingOnly = TRUE)
turn <- get(arguments[1])
repeats <- as.integer(arguments[2])
set.seed(1)
for (i in 1:20) turn() # lets R compile the loop
cat(system.time(for (i in seq_len(repeats)) turn())[["elapsed"]] / repeats)
