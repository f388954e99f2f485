"""Results of the statistics as the objects of a response."""
