"""The manual's recipe, on files as people save them."""

import re
from contextlib import chdir

import pandas as pd
import pytest

from experiments.helpers.pages import DOCS

MAKE, FIT, _ = re.findall(r"```python\n(.*?)```", (DOCS / "csv.md").read_text("utf-8"), re.S)


@pytest.fixture(scope="module")
def page(tmp_path_factory):
    names = {}
    with chdir(tmp_path_factory.mktemp("csv")):
        exec(MAKE + FIT, names)
    return names


def read(page, tmp_path, text, **options):
    (tmp_path / "file.csv").write_text(text, "utf-8", newline="")
    return page["read"](tmp_path / "file.csv", **options)


SAVED = {
    "with row numbers": (lambda table: table.to_csv(), {}),
    "by a spreadsheet": (lambda t: "\ufeff" + t.to_csv(index=False, lineterminator="\r\n"), {}),
    "a comma after each line": (lambda t: t.to_csv(index=False, lineterminator=",\n"), {}),
    "a comma after each row": (
        lambda t: t.to_csv(index=False, lineterminator=",\n").replace(",\n", "\n", 1),
        {},
    ),
    "semicolons": (lambda t: t.to_csv(sep=";", decimal=","), {"sep": ";", "decimal": ","}),
    "tabs": (lambda t: t.to_csv(sep="\t"), {"sep": "\t"}),
    "a title": (lambda t: "Patients,,\n" + t.to_csv(), {"skiprows": 1}),
}


@pytest.mark.parametrize("form", SAVED)
def test_a_file_gives_the_clean_table_or_an_error_that_names_the_option(form, page, tmp_path):
    save, options = SAVED[form]
    text = save(page["table"][:450])
    pd.testing.assert_frame_equal(read(page, tmp_path, text, **options), page["known"])
    if options:
        with pytest.raises(ValueError, match=f"{form}.*{next(iter(options))}="):
            read(page, tmp_path, text)


def test_words_stay_words_and_true_or_false_is_a_category(page, tmp_path):
    table = page["table"][:2].assign(id=["NA", "007"], diagnosis="None", size=["TRUE", "FALSE"])
    found = read(page, tmp_path, table.to_csv())
    assert found.reset_index()[["id", "diagnosis", "size"]].to_numpy().tolist() == [
        ["NA", "None", "TRUE"],
        ["007", "None", "FALSE"],
    ]
    with pytest.raises(ValueError, match=r"unknown categories.*TRUE"):
        page["pipeline"].transform(found)


@pytest.mark.parametrize("cell", ["#DIV/0!", "1,5", "12 mm"])
def test_a_measurement_that_is_no_number_is_named(cell, page, tmp_path):
    table = page["table"][:2].assign(**dict.fromkeys(page["MEASUREMENTS"], cell))
    with pytest.raises(ValueError, match=re.escape(cell)):
        read(page, tmp_path, table.to_csv(sep=";"), sep=";")


@pytest.mark.parametrize("cells", [[""] * 33, ["Total", "", *["9"] * 30, ""]])
def test_an_empty_row_or_one_of_totals_is_refused(cells, page, tmp_path):
    with pytest.raises(ValueError, match="empty cells, or a row of totals"):
        read(page, tmp_path, page["table"][:9].to_csv(index=False) + ",".join(cells))
