import pytest

from kernel_eigenmaps._loops import load


def _loaded(name):
    try:
        return load(name)
    except ImportError as error:
        pytest.skip(str(error))


@pytest.fixture(params=["avx2", "baseline", "numpy"])
def loops(request):
    return _loaded(request.param)


@pytest.fixture(params=["avx2", "baseline"])
def compiled(request):
    return _loaded(request.param)
