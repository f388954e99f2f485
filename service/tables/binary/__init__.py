"""Tables of responders: counts by arm, or a yes or a no for each patient."""
