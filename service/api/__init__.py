"""The routes, one file a resource: parse, call one function, answer."""
