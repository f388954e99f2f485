"""The report and plots of a simulation that compares whole designs."""
