# Calling midcourse from R. The address is the script's argument, and the key is in MIDCOURSE_API_KEY.

address <- sub("/$", "", c(commandArgs(trailingOnly = TRUE), "http://127.0.0.1:8000")[1])
key <- Sys.getenv("MIDCOURSE_API_KEY")

# The text of the answer to a GET, or with a body to a POST. A refusal stops with the service's reason.
fetch <- function(route, body = NULL) {
  handle <- if (is.null(body)) curl::new_handle() else curl::new_handle(copypostfields = body)
  headers <- list("Content-Type" = "application/json")
  if (nzchar(key)) headers$Authorization <- paste("Bearer", key)
  curl::handle_setheaders(handle, .list = headers)
  response <- curl::curl_fetch_memory(paste0(address, route), handle)
  text <- rawToChar(response$content)
  Encoding(text) <- "UTF-8"
  if (response$status_code >= 400) {
    stop(if (jsonlite::validate(text)) jsonlite::fromJSON(text)$detail else text, call. = FALSE)
  }
  text
}

# R cannot tell a number from a list of one, or an empty list from an empty object. The service's schemas can.
openapi <- jsonlite::parse_json(fetch("/openapi.json"))

# The forms that a schema allows, named by their JSON types.
forms_of <- function(schema) {
  if (!is.null(schema[["$ref"]])) return(forms_of(openapi$components$schemas[[basename(schema[["$ref"]])]]))
  if (!is.null(schema[["anyOf"]])) return(do.call(c, lapply(schema[["anyOf"]], forms_of)))
  if (is.null(schema[["type"]])) list() else setNames(list(schema), schema[["type"]])
}

# The value in the form that its schema asks for. What fits no form is left for the service to refuse.
shaped <- function(value, schema) {
  forms <- forms_of(schema)
  if (is.data.frame(value) && "array" %in% names(forms)) {
    rownames(value) <- NULL # jsonlite would send them as a field
    return(value)
  }
  if (is.character(value) && "string" %in% names(forms)) return(value)
  if ("array" %in% names(forms)) return(as_array(value, forms[["array"]]))
  if ("object" %in% names(forms)) return(as_object(value, forms[["object"]]))
  if (is.array(value)) as.vector(value) else value
}

as_array <- function(value, schema) {
  entries <- if (is.matrix(value)) asplit(value, 1) else as.list(value)
  lapply(unname(entries), shaped, schema[["items"]])
}

as_object <- function(value, schema) {
  if (length(value) > 0 && is.null(names(value))) return(value)
  fields <- Filter(Negate(is.null), as.list(value))
  others <- schema[["additionalProperties"]]
  object <- setNames(list(), character())
  for (name in names(fields)) {
    declared <- if (is.list(others)) others else schema[["properties"]][[name]]
    object[[name]] <- shaped(fields[[name]], declared)
  }
  object
}

# Send the named arguments as a request. Returns the answer as lists and data frames, and prints its warnings.
post <- function(route, ...) {
  schema <- openapi$paths[[route]]$post$requestBody$content[["application/json"]]$schema
  # Without digits = NA, jsonlite rounds every number to four decimals.
  body <- jsonlite::toJSON(shaped(list(...), schema), auto_unbox = TRUE, digits = NA)
  answer <- jsonlite::fromJSON(fetch(route, body))
  for (caution in answer$warnings$message) message("Warning: ", caution)
  answer
}
