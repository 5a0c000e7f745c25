"""Stochastic dual dynamic programming on a graph of stage problems. It knows no hydrology."""
