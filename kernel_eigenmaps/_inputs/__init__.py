"""Reading and checking rows, graphs, targets and parameters, and telling likely mistakes."""
