"""The Bayesian curve, mean = e0 + δ·s(dose), and the decision that is read off it.

Given a shape s the model is linear, so the posterior is a finite mixture over shapes, found by quadrature.
"""
