"""Groundwork: arrays, working coordinates, distinct rows, threads, progress and errors."""
