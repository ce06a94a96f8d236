import pandas as pd
import pytest

from kernel_eigenmaps import compare
from tests import gallery


def test_the_table_ranks_the_methods_prints_and_feeds_pandas():
    table = compare(gallery.roll(1200), n_neighbors=10, random_state=0)
    frame = pd.DataFrame(table).set_index("method")
    ratio, error = frame["distortion_ratio"], frame["held_out_error"]
    assert frame.shape == (8, 4)
    assert ratio["exact eigenmap"] == ratio.min() == 1
    assert ratio["kernel eigenmap"] < ratio["LPP, affine"] <= ratio["LPP, raw"]
    assert error["kernel eigenmap"] < error["LPP, affine"] / 3
    assert ratio.filter(like="unnormalised").round(8).nunique() == 4
    lines = str(table).splitlines()
    assert len(lines) == 9
    assert len(set(map(len, lines))) == 1


def test_a_disconnected_graph_warns_once():
    with pytest.warns(UserWarning) as caught:  # noqa: PT030
        compare(gallery.islands(2, 100)[0], random_state=0)
    assert sum("disconnected" in str(warning.message) for warning in caught) == 1


def test_bad_arguments_are_named():
    with pytest.raises(TypeError, match="ridge"):
        compare(gallery.roll(), ridge=1)
    with pytest.raises(ValueError, match="test_size must be"):
        compare(gallery.roll(), test_size=1)
    with pytest.raises(ValueError, match="holds out 2 of 10"):
        compare(gallery.roll(10))
