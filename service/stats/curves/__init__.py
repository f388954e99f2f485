"""Dose-response curves, built in or typed as a formula, and the targets that are read off them."""
