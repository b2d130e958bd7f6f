"""Text is read in the encodings that are documented, and any other is asked for."""

import subprocess
import sys

import pytest
from helpers.reading import quietly, refusal

from sigma_gnn.readers.tables.text import source

ASCII_ROWS = "from,to\n" + "".join(f"user{row},user{row + 1}\n" for row in range(2000))


@pytest.fixture(autouse=True)
def small_blocks(monkeypatch):
    monkeypatch.setattr(source, "BLOCK_BYTES", 4096)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"])
@pytest.mark.parametrize("name", ["José", "É", "Société Générale", "€5"])
def test_a_late_accent_is_read(write, encoding, name):
    assert name in quietly(write(f"{ASCII_ROWS}user0,{name}\n".encode(encoding))).original_ids


@pytest.mark.parametrize(
    ("name", "encoding"), [("жизни", "cp1251"), ("東京", "shift_jis"), ("שלום", "cp1255")]
)
def test_a_late_word_of_another_script_is_asked_about(write, name, encoding):
    path = write(f"{ASCII_ROWS}user0,{name}\n".encode(encoding))
    assert "line 2002" in refusal(path) and "--encoding" in refusal(path)
    assert name in quietly(path, encoding=encoding).original_ids


def test_one_name_in_two_encodings_never_makes_two_vertices(write):
    assert "--encoding" in refusal(write("from,to\nann,José\n".encode() + "bo,José\n".encode("cp1252")))


def test_text_that_is_not_read_needs_no_encoding(write):
    assert quietly(write("# Сеть дорог\n0 1\n1 2\n".encode("cp1251"))).num_edges == 2


def test_a_plain_file_loads_no_library_for_encodings_or_options(write):
    script = "import sys, sigma_gnn; sigma_gnn.load_graph(sys.argv[1]); print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", script, write("0 1\n1 2\n")], text=True).split()
    assert "sigma_gnn.readers.load" in loaded
    assert not {"charset_normalizer", "pydantic"} & set(loaded)
