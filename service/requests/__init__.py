"""A request, checked and turned into the statistics' own types."""
