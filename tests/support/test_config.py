from contextlib import suppress
from typing import Any, Literal

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pydantic import Field, field_validator

from sigma_gnn.errors import InputError
from sigma_gnn.support.config import Config, load_config, read_yaml, validate


class Entry(Config):
    name: str
    passes: int = 1


class Optimiser(Config):
    weight_decay: float = Field(0, ge=0)
    kind: Literal["adam", "sgd"] = "adam"


class Settings(Config):
    title: str = ""
    epochs: int = 1
    sizes: tuple[int, ...] = ()
    optimiser: Optimiser | None = None
    entries: list[str | Entry] = Field(default_factory=list)
    named: dict[str, Entry] = Field(default_factory=dict)
    free: dict[str, Any] = Field(default_factory=dict)

    @field_validator("title")
    @classmethod
    def _no_slash(cls, title):
        if "/" in title:
            raise ValueError("it has a slash. Remove it")
        return title


CLEAN = "# Größe\ntitle: café\nepochs: 10\noptimiser:\n  weight_decay: 5e-4\nentries: [a, {name: b}]\n"
EXPECTED = Settings(
    title="café", epochs=10, optimiser=Optimiser(weight_decay=0.0005), entries=["a", Entry(name="b")]
)
RESAVED = {
    "clean": CLEAN.encode(),
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-be"),
    "windows code page": CLEAN.encode("cp1252"),
    "another code page in a comment": "# настройки\n".encode("cp1251") + CLEAN.encode(),
    "crlf": CLEAN.replace("\n", "\r\n").encode(),
    "cr": CLEAN.replace("\n", "\r").encode(),
    "blank lines": CLEAN.replace("\n", "  \n\n").encode(),
    "quotes": CLEAN.replace("10", '"10"').replace("5e-4", "'5e-4'").encode(),
    "whole numbers with a point": CLEAN.replace("10", "10.0").encode(),
    "no-break spaces": CLEAN.replace(" ", "\xa0").encode(),
    "document marker": f"---\n{CLEAN}...\n".encode(),
}


@pytest.fixture(scope="module")
def write(tmp_path_factory):
    path = tmp_path_factory.mktemp("config") / "settings.yaml"

    def write(content):
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return write


@pytest.mark.parametrize("form", RESAVED)
def test_a_resaved_file_gives_the_clean_result(write, form):
    assert load_config(Settings, write(RESAVED[form])) == EXPECTED


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("5e-4", 0.0005),
        ("1E3", 1000.0),
        ("-.5", -0.5),
        ("010", 10),
        ("1_000", 1000),
        ("22:22", "22:22"),
        ("2024-01-02", "2024-01-02"),
        ("10.0.0.1", "10.0.0.1"),
        ("'5e-4'", "5e-4"),
        ("off", False),
    ],
)
def test_scalars_mean_what_they_look_like(write, text, value):
    found = read_yaml(write(f"key: {text}"))["key"]
    assert (found, type(found)) == (value, type(value))


def test_an_empty_file_is_all_defaults(write):
    assert load_config(Settings, write("# nothing\n")) == Settings()


def test_a_merge_may_override(write):
    text = "named:\n  a: &a {name: x, passes: 2}\n  b: {<<: *a, name: y}\n"
    assert load_config(Settings, write(text)).named["b"] == Entry(name="y", passes=2)


BOMB = "free:\n  a0: &a0 [1]\n" + "".join(f"  a{i + 1}: &a{i + 1} [*a{i}, *a{i}]\n" for i in range(60))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("title: a\nepoch: 3", "line 2: unknown key 'epoch'. Did you mean 'epochs'?"),
        ("EPOCHS: 3", "Did you mean 'epochs'?"),
        ("optimiser:\n  weight-decay: 1", "line 2: unknown key 'weight-decay' in optimiser. Did you mean"),
        ("entries:\n- a\n- name: b\n  pases: 2", "line 4: unknown key 'pases' in entries[1]. Did you mean"),
        ("named:\n  x: {name: b, pases: 2}", "in named.x. Did you mean 'passes'?"),
        ("named:\n  x: {passes: 2}", "line 2: named.x.name is missing"),
        ("3: 4", "unknown key '3'"),
        ("epochs: 1\ntitle: a\nepochs: 2", "line 3: the key 'epochs' is already given on line 1"),
        ("epochs: many", "line 1: epochs is 'many'. Give a whole number."),
        ("epochs:", "epochs is empty"),
        ("epochs: yes", "true and false are not numbers"),
        ("sizes: [1, true]", "true and false are not numbers"),
        ("optimiser: {weight_decay: -1}", "optimiser.weight_decay is -1. It should be greater than or"),
        ("optimiser:\n  weight_decay: 0,5", "Give a number, such as 0.5"),
        ("optimiser: {kind: adm}", "It should be 'adam' or 'sgd'."),
        ("title: a/b", "line 1: title: it has a slash. Remove it."),
        ("optimiser:\n\tkind: sgd", "line 2: not valid YAML (a tab)"),
        ("title: 'open\nepochs: 2\n", "line 1: not valid YAML"),
        ("```yaml\nepochs: 2\n```", "code fence"),
        ("epochs: 1\n---\nepochs: 2", "line 2: not valid YAML (a second document)"),
        ("epochs:3", "a space after each colon"),
        ("- epochs", "a list"),
        ("title: !!python/object/apply:os.getcwd []", "not valid YAML"),
        ("epochs: !!int x", "tag"),
        ("epochs: 1\ntitle: настройки".encode("cp1251"), "line 2: the text is in an unknown encoding"),
        ("title: 辉垦皋爹".encode("gbk"), "line 1: the text is in an unknown encoding"),
        (b"a: 1\n\x01", "line 2: a control character"),
        ("free: &a {b: *a}", "contains itself"),
        pytest.param(BOMB, "expands to over", id="aliases"),
        pytest.param("#" * (2 << 20), "over 1 MiB", id="huge"),
    ],
)
def test_a_fault_is_one_line_with_file_and_cause(write, content, message):
    with pytest.raises(InputError) as raised:
        load_config(Settings, write(content))
    assert message in str(raised.value)
    assert "settings.yaml" in str(raised.value)
    assert "\n" not in str(raised.value)


def test_every_fault_is_listed_under_its_source():
    with pytest.raises(InputError) as raised:
        validate(Settings, {"epochs": "x", "titel": ""}, "flags")
    assert str(raised.value).splitlines() == [
        "flags: unknown key 'titel'. Did you mean 'title'?",
        "flags: epochs is 'x'. Give a whole number.",
    ]


def test_a_missing_file_is_named(tmp_path):
    with pytest.raises(InputError, match=r"absent\.yaml: No such file"):
        read_yaml(tmp_path / "absent.yaml")


PIECES = [*"\n\n\t[]{},:-?'\"#|>%=1", ": ", "  ", "&a ", "*a", "<<", "!!set ", "!!float ", "epochs", "named"]


@settings(max_examples=300)
@given(st.lists(st.sampled_from(PIECES), max_size=14).map("".join) | st.binary(max_size=30))
def test_any_file_loads_or_is_refused(write, content):
    with suppress(InputError):
        assert isinstance(load_config(Settings, write(content)), Settings)
