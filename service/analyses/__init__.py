"""One file a route: read the request, call the statistics, and build the response with its warnings."""
