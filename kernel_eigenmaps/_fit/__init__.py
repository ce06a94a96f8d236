"""From checked rows and typed options to a fitted map.

`plan` decides a fit, by the numbers in `tuning`. Start reading at `recipe`, which carries it out:

    recipe.py   the eigenmap, the picture and the extension: kernels, graph, targets, following
    brand.py    Brand's small problem alone, as in the paper
    exact.py    the exact eigenmap, with its Nyström extension
    linear.py   the locality preserving projection

For more rows than one graph can hold, `parts` says what `eigenmap` and `picture` offer to `batches`
and to `dask_parts`.
"""
