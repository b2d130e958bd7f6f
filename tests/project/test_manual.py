"""The tutorial's commands print what it shows, and the manual's links lead somewhere."""

import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
NUMBER = re.compile(r"\d[\d,.]*")


def code_blocks(language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / "docs" / "tutorial.md").read_text(), re.DOTALL)


def run(words, folder):
    done = subprocess.run(words, cwd=folder, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True)
    assert done.returncode == 0, done.stdout
    return done.stdout


def without_numbers(text):
    return [NUMBER.sub("N", line).split() for line in text.splitlines()]


def figure(name, text):
    return float(re.search(rf"^  {name} +([\d.]+)", text, re.MULTILINE)[1])


@pytest.mark.slow
def test_the_tutorial(real_data, tmp_path, dgl):
    (tmp_path / "computers.npz").symlink_to(next((real_data / "amazon-computers").glob("*.npz")))
    (tmp_path / "tuned.yaml").symlink_to(ROOT / "configs" / "tuned.yaml")
    export, look, in_python = code_blocks("python")
    run([sys.executable, "-c", export], tmp_path)
    shown = printed = ""
    for block in code_blocks("console"):
        command, _, expected = block.removeprefix("$ ").partition("\n")
        program, *words = shlex.split(command)
        start = [sys.executable, "-m", "sigma_gnn"] if program == "sigma-gnn" else [program]
        output = run([*start, *words], tmp_path)
        assert [line for line in without_numbers(expected) if line not in without_numbers(output)] == []
        shown, printed = shown + expected, printed + output
    assert figure("edge cut", printed) == pytest.approx(figure("edge cut", shown), abs=0.01)
    assert figure("test accuracy", printed) == pytest.approx(figure("test accuracy", shown), abs=0.1)

    assert float(run([sys.executable, "-c", look], tmp_path).splitlines()[0].split()[-1]) > 0.85
    run([sys.executable, "-c", in_python], tmp_path)
    assert len((tmp_path / "python-predicted" / "predictions.csv").read_text().splitlines()) == 1 + 13_752


def prose(page):
    return re.sub(r"```.*?```", "", page.read_text(), flags=re.DOTALL)


def anchors(page):
    headings = re.findall(r"^#+ (.*)", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for link in re.findall(r"\]\((?!https?:)([^)\s]+)\)", prose(page)):
        path, _, anchor = link.partition("#")
        target = page.parent / path if path else page
        assert target.exists(), link
        assert not anchor or anchor in anchors(target), link


def test_the_readme_lists_every_page():
    assert [page.name for page in PAGES[1:] if f"docs/{page.name}" not in PAGES[0].read_text()] == []
