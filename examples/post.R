# Calling midcourse from R. The address is the script's argument, and the key is in MIDCOURSE_API_KEY.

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
