"""Plots, HTML reports and tables for people to read."""
