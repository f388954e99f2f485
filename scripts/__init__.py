"""Scripts that write the simulated tables of the docs."""
