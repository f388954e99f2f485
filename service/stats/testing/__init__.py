"""The test of an effect: contrasts, their largest t, and the combination of two stages."""
