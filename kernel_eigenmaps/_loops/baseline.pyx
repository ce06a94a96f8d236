"""The compiled loops, for any processor."""

include "all.pxi"


def has_avx2():
    return processor_has_avx2()
