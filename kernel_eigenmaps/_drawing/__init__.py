"""What `kernel_eigenmaps.plot` is made of. matplotlib is imported only to draw."""
