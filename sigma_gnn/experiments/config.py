"""The sweep file, and the flags that narrow or redirect it."""

import json
import os
import unicodedata
from collections.abc import Iterable, Mapping
from itertools import product
from math import prod
from pathlib import Path
from typing import Annotated, Any, Literal, TypeVar

from pydantic import AfterValidator, BeforeValidator, Field, field_validator, model_validator

from sigma_gnn.algorithms.registry import algorithm_names
from sigma_gnn.algorithms.request import SYSTEM_MODES
from sigma_gnn.errors import InputError, suggestion
from sigma_gnn.readers.datasets.catalog import DATASET_NAMES
from sigma_gnn.readers.formats.registry import plain_name
from sigma_gnn.support.config import Config, load_config, validate
from sigma_gnn.training.config import TrainingConfig

System = Literal["distdgl", "distgnn"]
SYSTEMS: tuple[System, ...] = ("distdgl", "distgnn")
#: The reading options that name a file.
FILE_OPTIONS = ("features", "labels", "split")
MOST_CELLS = 100_000
#: Such a graph goes by the name of its folder.
_NAMELESS_FILES = ("schema.yaml", "metadata.json")
#: Unicode's control characters, surrogates and line breaks.
_NOT_IN_NAMES = ("Cc", "Cs", "Zl", "Zp")

Item = TypeVar("Item")


def _as_list(value: Any) -> Any:
    return value if isinstance(value, list | tuple) else [value]


def _number_as_text(value: Any) -> Any:
    return str(value) if type(value) in (int, float) else value


def _one_line(text: str) -> str:
    if not text.strip() or any(unicodedata.category(letter) in _NOT_IN_NAMES for letter in text):
        raise ValueError(f"{text!r} cannot be a name. Give one line of text")
    return text


Several = Annotated[tuple[Item, ...], BeforeValidator(_as_list), Field(min_length=1)]
Label = Annotated[str, BeforeValidator(_number_as_text), AfterValidator(_one_line)]
Imbalance = Annotated[float, Field(ge=0, allow_inf_nan=False)]


class DatasetEntry(Config):
    """A named data set or a graph on disk, with the options of `load_graph`."""

    dataset: str | None = None
    graph: Path | None = None
    label: Label | None = None
    options: dict[str, Any] = Field(default_factory=dict)
    #: Merge a typed graph's types, as DistGNN needs.
    flatten: bool = False

    @model_validator(mode="before")
    @classmethod
    def _bare_name(cls, entry: Any) -> Any:
        return {"dataset": entry} if isinstance(entry, str) else entry

    @model_validator(mode="after")
    def _one_source(self) -> "DatasetEntry":
        if (self.dataset is None) == (self.graph is None):
            raise ValueError("give either `dataset: NAME` or `graph: PATH`")
        return self

    @property
    def title(self) -> str:
        if self.graph is None:
            return self.label or str(self.dataset)
        path = self.graph.parent if self.graph.name in _NAMELESS_FILES else self.graph
        return self.label or (path.name if path.is_dir() else plain_name(path).stem)

    def relative_to(self, folder: Path) -> "DatasetEntry":
        """With absolute paths. A name that is no data set's, and looks like a path, is taken for one."""
        name = self.dataset
        is_known = str(name).lower().replace("_", "-").partition(":")[0] in DATASET_NAMES
        if name and not is_known and ("/" in name or "." in name or os.path.exists(folder / name)):
            return self.model_copy(update={"dataset": None, "graph": Path(name)}).relative_to(folder)
        files = {key: self.options[key] for key in FILE_OPTIONS if self.options.get(key) is not None}
        options = self.options | {key: _files_under(folder, given) for key, given in files.items()}
        return self.model_copy(update={"graph": _under(folder, self.graph), "options": options})


class AlgorithmEntry(Config):
    """An algorithm. A parameter with a list of values makes one variant for each."""

    name: str
    label: Label | None = None
    parameters: dict[str, Any] = Field(default_factory=dict)
    vertex_imbalance: Imbalance | None = None
    edge_imbalance: Imbalance | None = None
    balance_training: bool | None = None

    @model_validator(mode="before")
    @classmethod
    def _bare_name(cls, entry: Any) -> Any:
        return {"name": entry} if isinstance(entry, str) else entry


class TrainingEntry(TrainingConfig):
    """Training settings. Without a `seed` of their own they take the cell's."""

    label: Label | None = None


def _combinations(entry: Any) -> list[Any]:
    """A training entry for each combination of the settings that are given as lists."""
    if not isinstance(entry, dict):
        return [entry]
    choices = {key: values for key, values in entry.items() if is_choice(key, values)}
    if prod(map(len, choices.values())) > MOST_CELLS:
        raise ValueError(f"these lists make more than {MOST_CELLS:,} cells. Split them into several sweeps")
    entries = []
    for combination in product(*choices.values()):
        chosen = dict(zip(choices, combination, strict=True))
        if chosen and isinstance(entry.get("label"), str):
            chosen["label"] = f"{entry['label']} ({settings_text(chosen)})"
        entries.append(entry | chosen)
    return entries


def is_choice(key: str, values: Any) -> bool:
    """Whether a setting lists the values of several variants."""
    if not isinstance(values, list) or not values or key == "label":
        return False
    # One value of these is a list itself.
    lists: dict[str, Any] = {"fanouts": (int, str), "target": str, "class_weights": (int, float)}
    return key not in lists or not all(isinstance(each, lists[key]) for each in values)


def settings_text(settings: Mapping[str, Any]) -> str:
    return ", ".join(
        f"{key}={value if isinstance(value, str) else json.dumps(value, default=str)}"
        for key, value in settings.items()
    )


class Axes(Config):
    """What may be set for the whole sweep, and again for one system."""

    algorithms: Several[AlgorithmEntry] | None = None
    num_parts: Several[int] | None = None
    vertex_imbalance: Imbalance | None = None
    edge_imbalance: Imbalance | None = None
    balance_training: bool | None = None
    training: tuple[TrainingEntry, ...] | None = None
    cluster: Path | None = None

    @field_validator("training", mode="before")
    @classmethod
    def _training_as_list(cls, training: Any) -> Any:
        if training is None or isinstance(training, bool):
            return [{}] if training else []
        return [each for entry in _as_list(training) for each in _combinations(entry)]


class SweepConfig(Axes):
    """A grid of data sets, systems, algorithms, part counts, seeds and training settings."""

    title: Label | None = None
    datasets: Several[DatasetEntry]
    data_dir: Path | None = None
    systems: dict[System, Axes] = Field(default_factory=lambda: dict.fromkeys(SYSTEMS, Axes()), min_length=1)
    seeds: Several[int] = (0,)
    time_limit: float = Field(7200, gt=0, allow_inf_nan=False)
    threads: int | None = Field(None, ge=1)
    jobs: int = Field(1, ge=1)
    keep_shards: bool = True

    @field_validator("systems", mode="before")
    @classmethod
    def _systems_as_mapping(cls, systems: Any) -> Any:
        if not isinstance(systems, dict):
            systems = dict.fromkeys(map(str, _as_list(systems)))
        for name in systems:
            if name not in SYSTEMS:
                raise ValueError(f"there is no system {name!r}. {suggestion(str(name), SYSTEMS)}")
        return {name: {} if axes is None else axes for name, axes in systems.items()}


def load_sweep(path: Path, flags: Mapping[str, Any]) -> SweepConfig:
    """Read a sweep file and let the flags that are not None override it.

    In the result paths are absolute, and each of `systems` holds all that applies to it.
    """
    config = load_config(SweepConfig, path)
    folder = path.absolute().parent
    config = config.model_copy(
        update={
            "title": config.title or path.stem,
            "datasets": tuple(entry.relative_to(folder) for entry in config.datasets),
            "data_dir": _under(folder, config.data_dir),
            "systems": {system: _axes_of(config, system, folder) for system in config.systems},
        }
    )
    return _with_flags(config, {key: value for key, value in flags.items() if value is not None})


def _under(folder: Path, path: Path | None) -> Path | None:
    return None if path is None else Path(os.path.abspath(folder / os.path.expanduser(path)))


def _files_under(folder: Path, given: Any) -> str | list[str]:
    """A reading option may name one file, or several."""
    if isinstance(given, list):
        return [str(_under(folder, Path(str(path)))) for path in given]
    return str(_under(folder, Path(str(given))))


def _axes_of(config: SweepConfig, system: System, folder: Path) -> Axes:
    """The system's own settings, and the sweep's wherever it has none."""
    own = config.systems[system]
    shared = {key: getattr(config, key) for key in Axes.model_fields if getattr(own, key) is None}
    if shared.get("algorithms"):
        shared["algorithms"] = _for_system(shared["algorithms"], system, config.systems)
    return own.model_copy(update=shared | {"cluster": _under(folder, own.cluster or config.cluster)})


def _for_system(
    entries: Iterable[AlgorithmEntry], system: System, systems: Iterable[System]
) -> tuple[AlgorithmEntry, ...]:
    """Leave out the algorithms that only another of the systems can use."""
    others = {name for other in systems for name in algorithm_names(SYSTEM_MODES[other])}
    others -= set(algorithm_names(SYSTEM_MODES[system]))
    return tuple(entry for entry in entries if entry.name not in others)


def _with_flags(config: SweepConfig, flags: dict[str, Any]) -> SweepConfig:
    epochs, algorithms = flags.pop("epochs", None), flags.pop("algorithms", None)
    for key in flags.keys() & {"data_dir", "cluster"}:
        flags[key] = _under(Path.cwd(), flags[key])
    flags["datasets"] = [
        _chosen_dataset(config, word) for word in flags.get("datasets", ())
    ] or config.datasets
    checked = validate(SweepConfig, flags, "the command line")
    update = {key: getattr(checked, key) for key in flags}

    systems = {}
    for system in update.get("systems", config.systems):
        if system not in config.systems:
            raise InputError(f"--systems: the sweep has no {system}. {suggestion(system, config.systems)}")
        axes = {key: update[key] for key in update.keys() & Axes.model_fields.keys()}
        if algorithms:
            axes["algorithms"] = _chosen_algorithms(config, system, algorithms)
        if epochs is not None:
            validate(TrainingConfig, {"epochs": epochs}, "--epochs")
            entries = config.systems[system].training or ()
            axes["training"] = tuple(entry.model_copy(update={"epochs": epochs}) for entry in entries)
        systems[system] = config.systems[system].model_copy(update=axes)
    if (epochs is not None or "cluster" in flags) and not any(axes.training for axes in systems.values()):
        raise InputError("--epochs and --cluster need a sweep that trains. Add `training: true` to its file.")
    return config.model_copy(update=update | {"systems": systems})


def _chosen_algorithms(config: SweepConfig, system: System, words: list[str]) -> tuple[AlgorithmEntry, ...]:
    """The sweep's own entries with these names or labels; a name that it lacks is added."""
    listed = [entry for axes in config.systems.values() for entry in axes.algorithms or ()]
    chosen: list[AlgorithmEntry] = []
    for word in dict.fromkeys(words):
        if any(word in (entry.name, entry.label) for entry in listed):
            own = config.systems[system].algorithms or ()
            chosen += [entry for entry in own if word in (entry.name, entry.label) and entry not in chosen]
        else:
            chosen += _for_system([AlgorithmEntry(name=word)], system, config.systems)
    return tuple(chosen)


def _chosen_dataset(config: SweepConfig, word: str) -> DatasetEntry:
    """The sweep's own entry of that name, else a named data set, else a path."""
    for entry in config.datasets:
        if word in (entry.title, entry.dataset):
            return entry
    return DatasetEntry(dataset=word).relative_to(Path.cwd())
