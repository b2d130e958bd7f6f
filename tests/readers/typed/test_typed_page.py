"""The example of docs/typed-graphs.md, as it stands there."""

import re
import shlex
from pathlib import Path

import pytest

from sigma_gnn import cli

PAGE = (Path(__file__).parents[3] / "docs" / "typed-graphs.md").read_text()


def blocks(language):
    return re.findall(rf"```{language}\n(.*?)```", PAGE, re.DOTALL)


@pytest.mark.slow
def test_the_example_runs_and_fails_as_the_page_says(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    for name, text in zip(
        ("users.csv", "buys.csv", "schema.yaml"), (*blocks("csv"), blocks("yaml")[0]), strict=True
    ):
        Path(name).write_text(text)
    command = shlex.split(blocks("sh")[0])[1:]
    assert cli.main(command) == 0
    assert Path("partitions", "shop-distdgl-2", "shop.json").is_file()
    exec(blocks("python")[0], {})
    assert re.search(r"\{'cy': [01], 'ann': [01], 'bob': [01], 'di': [01]\}", capsys.readouterr().out)

    Path("buys.csv").write_text(blocks("csv")[1] + "eve,10,1\n")
    assert cli.main(command) == 1
    assert blocks("text")[0].strip() in capsys.readouterr().err
