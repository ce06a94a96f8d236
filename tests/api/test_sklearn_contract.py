import pytest
from sklearn.base import clone
from sklearn.decomposition import PCA
from sklearn.utils.estimator_checks import parametrize_with_checks

from kernel_eigenmaps import (
    KernelEigenmap,
    KernelExtension,
    KernelSpectralClustering,
    KernelTSNE,
    LaplacianEigenmap,
    LocalityPreservingProjection,
)


def refused(estimator):
    """These checks call partial_fit after fit, or on a table of distances."""
    if not isinstance(estimator, KernelEigenmap | KernelTSNE):
        return {}
    names = ["check_fit_score_takes_y"]
    names += ["check_n_features_in_after_fitting"] * (estimator.metric == "precomputed")
    return dict.fromkeys(names, "partial_fit refuses")


# A polished picture is not `transform` of its rows, as these checks demand.
COMPARING = "check_transformer_general", "check_transformer_data_not_an_array"


# Several checks fit on well-separated blobs, where the warning is the right answer.
@pytest.mark.filterwarnings("ignore:The graph is disconnected")
@parametrize_with_checks(
    [
        KernelEigenmap(),
        KernelExtension(PCA(1)),
        KernelSpectralClustering(3),
        KernelEigenmap(metric="manhattan"),
        KernelEigenmap(metric="precomputed"),
        KernelTSNE(),
        KernelTSNE(metric="precomputed"),
        LaplacianEigenmap(),
        LaplacianEigenmap(metric="precomputed"),
        LocalityPreservingProjection(),
        LocalityPreservingProjection(variant="raw"),
    ],
    expected_failed_checks=refused,
)
def test_scikit_learns_checks(estimator, check):
    if isinstance(estimator, KernelTSNE) and check.func.__name__ in COMPARING:
        estimator = clone(estimator).set_params(polish=False)
    check(estimator)
