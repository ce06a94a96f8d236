"""From checked rows and typed options to a fitted map. Start at `pipeline`."""
