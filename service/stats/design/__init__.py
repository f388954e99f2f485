"""Optimal designs: what a plan allows, the search, the proof of optimality, and whole patients."""
