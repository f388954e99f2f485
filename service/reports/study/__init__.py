"""The report, plots and tidy table of a finished simulation."""
