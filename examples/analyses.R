# The interim and final analyses of a trial, from data frames. It needs the packages curl and jsonlite.
#
# Start `midcourse serve`, then: Rscript examples/analyses.R [address]
# If the service has keys, set MIDCOURSE_API_KEY.

# post.R lies beside this script, in whose path Rscript writes a space as ~+~. At R's prompt, work in their folder.
script <- sub("^--file=", "", grep("^--file=", commandArgs(), value = TRUE))
folder <- if (length(script) > 0) dirname(gsub("~+~", " ", script[1], fixed = TRUE)) else "."
source(file.path(folder, "post.R"))

plan <- list(n = 270, dose_range = c(0, 150))
stage1 <- data.frame(dose = c(0, 18.75, 150), n = 9, mean = c(2.0257, 2.1787, 2.3734), sd = c(0.119, 0.1281, 0.1224))

interim <- post("/interim", stage1 = list(arms = stage1), plan = plan)
cat("Stage 2:\n")
print(interim$design$arms[c("dose", "n")], digits = 4, row.names = FALSE)

stage2 <- data.frame(dose = c(0, 23.07, 150), n = 90, mean = c(2.0054, 2.141, 2.3497), sd = c(0.1023, 0.1025, 0.1039))

final <- post("/final", stage1 = list(arms = stage1), stage2 = list(arms = stage2), plan = plan)
interval <- final$intervals[[final$recommended]]$ed50
cat(sprintf(
  "ED50 is %.1f. The recommended 95%% interval (%s): %.1f to %.1f\n",
  final$fit$estimates$ed50, final$recommended, interval$lower, interval$upper
))
