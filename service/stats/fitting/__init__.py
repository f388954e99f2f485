"""The global maximum of the likelihood: solve the linear parameters, scan the rest, then refine."""
