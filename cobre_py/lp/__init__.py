"""Solving a stage problem for a batch of parameters. The only package that imports highspy."""
