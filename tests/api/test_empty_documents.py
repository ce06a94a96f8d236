"""A row of zeros has no direction, and so under the cosine is equally far from every other."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

from kernel_eigenmaps import KernelEigenmap, KernelExtension, KernelTSNE, LaplacianEigenmap, to_onnx
from tests import gallery
from tests.saving.test_onnx import outputs_of

TABLES = {"words": gallery.documents(400)[0], "vectors": gallery.sheet(400, 40)}


def extension(**settings):
    return KernelExtension(KernelEigenmap(), **settings)


@pytest.mark.parametrize("make", [KernelEigenmap, KernelTSNE, extension, LaplacianEigenmap])
@pytest.mark.parametrize("table", TABLES)
@pytest.mark.parametrize("is_fitted", [False, True])
def test_its_place_is_the_same_in_any_batch(make, table, is_fitted):
    rows = np.vstack([sparse.csr_array(TABLES[table]).toarray(), np.zeros(TABLES[table].shape[1])])
    model = make(metric="cosine", random_state=0).fit(rows if is_fitted else rows[:-1])
    alone = model.transform(rows[-1:])[0]
    for batch in (rows, rows[-3:], sparse.csr_array(rows), rows.astype("f4")):
        assert_allclose(model.transform(batch)[-1], alone, atol=1e-5)
    if is_fitted:
        assert_allclose(model.embedding_[-1], alone, atol=1e-9)
    if make is KernelEigenmap:
        assert_allclose(outputs_of(to_onnx(model), rows[-2:].astype("f4"))[0][-1], alone, atol=1e-5)
