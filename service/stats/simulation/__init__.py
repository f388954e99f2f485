"""Simulated trials and their tallies, with no queue in sight."""
