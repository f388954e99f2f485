"""From a request to its response: check the input, call the statistics, and say what to beware of."""
