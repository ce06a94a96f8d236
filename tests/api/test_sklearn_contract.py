import pytest
from sklearn.utils.estimator_checks import parametrize_with_checks

from kernel_eigenmaps import (
    KernelEigenmap,
    KernelSpectralClustering,
    LaplacianEigenmap,
    LocalityPreservingProjection,
)


# Several checks fit on well-separated blobs, where the warning is the right answer.
@pytest.mark.filterwarnings("ignore:The graph is disconnected")
@parametrize_with_checks(
    [
        KernelEigenmap(),
        KernelSpectralClustering(3),
        LaplacianEigenmap(),
        LocalityPreservingProjection(),
        LocalityPreservingProjection(variant="raw"),
    ]
)
def test_scikit_learns_checks(estimator, check):
    check(estimator)
