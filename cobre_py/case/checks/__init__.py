"""Checks across files. Each is named for what it demands, and reports into the same findings."""

from cobre_py.case.checks import constraints, graph, options, plants, uncertainty

CHECKS = (*graph.CHECKS, *plants.CHECKS, *constraints.CHECKS, *uncertainty.CHECKS, *options.CHECKS)
