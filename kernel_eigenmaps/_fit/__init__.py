"""From checked rows and typed options to a fitted map.

`plan` decides the fit, from the sizes in `full_basis` and the numbers in `tuning`. Then one recipe
carries it out, and can be read from top to bottom:

    polished.py     the default: the graph's own eigenvectors, and a map that follows them
    brand.py        Brand's small problem, as in the paper; with polish=True, carried on from there
    tsne.py         t-SNE among the kernels, on the same small matrix
    extension.py    a map that follows given coordinates
    reference.py    labels and novelty for a reference of cells, on either kind of map
    exact.py        the exact eigenmap, with its Nyström extension
    linear.py       the locality preserving projection

They share `kernels`, `blend`, `steps` and `judging`. For more rows than one graph can hold, `parts`
says what `eigenmap` and `picture` offer to `batches` and to `dask_parts`.
"""
