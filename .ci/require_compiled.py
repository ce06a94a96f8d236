"""Fail unless the installed package fits and maps on the best compiled loops for this processor.

A build goes on without them if the compiler fails, so nothing else would tell.
"""

import sys
from pathlib import Path

import numpy as np

from kernel_eigenmaps import KernelEigenmap, backend
from kernel_eigenmaps.datasets import make_twisted_roll

cpu = Path("/proc/cpuinfo")
has_avx2 = cpu.exists() and {"avx2", "fma"} <= set(cpu.read_text().split())
expected = sys.argv[1:] or (["avx2"] if has_avx2 else ["avx2", "baseline"])
if backend() not in expected:
    sys.exit(f"The backend is {backend()}, and should be {' or '.join(expected)}.")

X, _ = make_twisted_roll(5000, random_state=0)
model = KernelEigenmap(random_state=0).fit(X)
np.testing.assert_allclose(model.transform(X), model.embedding_, atol=1e-9)
np.testing.assert_allclose(model.transform(X[:1]), model.embedding_[:1], atol=1e-9)
print(f"Fitted and mapped on {backend()}.")
