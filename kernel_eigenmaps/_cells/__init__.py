"""Single cells: a reference that scanpy has prepared, and the queries that are mapped onto it.

reference.py     how the reference's genes became its components; with `survey` and `scaling`
query.py         new cells, matched to those genes and checked; with `totals`
model.py         what is kept, and what it says of a cell; with `alarm`
calibration.py   fitting that alarm; and `shares` fits the labels
annotating.py    writing the answers into a query
"""
