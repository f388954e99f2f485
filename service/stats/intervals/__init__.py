"""Confidence intervals. Each method gives limits as [lower or upper, estimand, data set]."""
