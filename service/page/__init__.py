"""The page at `/app`. It is a client of the public routes, and does no statistics of its own."""
