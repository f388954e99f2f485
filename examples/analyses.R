# The interim and final analyses of a trial, from data frames. It needs the packages curl and jsonlite.
#
# Start `midcourse serve`, then: Rscript examples/analyses.R [address]
# If the service has keys, set MIDCOURSE_API_KEY.

address <- c(commandArgs(trailingOnly = TRUE), "http://127.0.0.1:8000")[1]
key <- Sys.getenv("MIDCOURSE_API_KEY")

post <- function(route, ...) {
  # Without digits = NA, jsonlite rounds every number to four decimals.
  handle <- curl::new_handle(copypostfields = jsonlite::toJSON(list(...), auto_unbox = TRUE, digits = NA))
  headers <- list("Content-Type" = "application/json")
  if (nzchar(key)) headers$Authorization <- paste("Bearer", key)
  curl::handle_setheaders(handle, .list = headers)
  response <- curl::curl_fetch_memory(paste0(sub("/$", "", address), route), handle)
  text <- rawToChar(response$content)
  Encoding(text) <- "UTF-8"
  answer <- jsonlite::fromJSON(text)
  if (response$status_code >= 400) stop(answer$detail, call. = FALSE)
  for (caution in answer$warnings$message) message("Warning: ", caution)
  answer
}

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
