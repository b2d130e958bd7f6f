"""Text in our CSV files is never run, and can always be had back."""

import csv

import numpy as np
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pyarrow import parquet

from sigma_gnn.support.spreadsheets import escaped, unescaped, write_csv


@pytest.mark.parametrize("text", ["=1+1", "@bo", "+a", "-2+3", " =a", "\tb", "\rc", "\uff1d1", "'=1", "-"])
def test_what_would_run_gets_an_apostrophe(text):
    assert escaped(pa.array([text])).to_pylist() == [f"'{text}"]


@pytest.mark.parametrize("text", ["-5", "+3", "-1.5e-3", "a=b", "'tis", "", "ann@example.org"])
def test_other_text_stays(text):
    assert escaped(pa.array([text])).to_pylist() == [text]


@settings(max_examples=150)
@given(st.lists(st.text("=+-@'\" ,;\t\r\n#5aé", max_size=4), min_size=1, max_size=5))
def test_any_text_comes_back(tmp_path_factory, texts):
    path, table = tmp_path_factory.mktemp("csv") / "t.csv", pa.table({"id": texts, "n": range(len(texts))})
    write_csv(path, table.schema, lambda: [table])
    with path.open(newline="", encoding="utf-8") as file:
        cells = [row["id"] for row in csv.DictReader(file)]
    assert not any(cell.lstrip().startswith(("=", "@")) for cell in cells)
    assert unescaped(np.array(cells, object)).tolist() == texts
    assert path.with_suffix(".parquet").exists() == (cells != texts)
    if cells != texts:
        assert parquet.read_table(path.with_suffix(".parquet")) == table
