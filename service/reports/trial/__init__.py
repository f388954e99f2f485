"""The reports and plots of one trial: its size, its design and its analyses."""
