# DoseFinding's power with a binary endpoint: its contrast test on each arm's logit, with the standard shapes.
# Usage: Rscript binary_power.R PER_ARM E0 EMAX REPLICATES. Prints the share of trials that reject.
suppressMessages(library(DoseFinding))

given <- as.numeric(commandArgs(trailingOnly = TRUE))
dose <- c(0, 1, 3, 10, 30, 100)
shapes <- Mods(linear = NULL, emax = c(19, 1), sigEmax = c(44, 3), exponential = 50, quadratic = -0.0075, doses = dose)
n <- given[1]

# An arm at 0% or 100% has no logit, so it gets half a patient of each kind.
rejects <- function() {
  r <- rbinom(6, n, plogis(given[2] + given[3] * dose / (dose + 10)))
  half <- 0.5 * (r == 0 | r == n)
  S <- diag(1 / (r + half) + 1 / (n - r + half))
  contrasts <- optContr(shapes, S = S)
  c <- contrasts$contMat
  z <- crossprod(c, log((r + half) / (n - r + half)))[, 1] / sqrt(diag(crossprod(c, S %*% c)))
  # The slow integral is needed only between the unadjusted and Bonferroni's critical values.
  max(z) > qnorm(1 - 0.025 / 6) || (max(z) > qnorm(0.975) && min(MCTpval(c, contrasts$corMat, Inf, z)) < 0.025)
}

set.seed(1)
cat(mean(replicate(given[4], rejects())))
