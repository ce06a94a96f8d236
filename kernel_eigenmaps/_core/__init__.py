"""Groundwork shared by the graph, the basis and the solvers."""
