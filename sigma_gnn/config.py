"""Reading YAML files into pydantic models."""

from pathlib import Path
from typing import Any, TypeVar

import yaml
from pydantic import BaseModel, ConfigDict, ValidationError

from sigma_gnn.errors import InputError


class Config(BaseModel):
    """The base of every config model: unknown keys are errors."""

    model_config = ConfigDict(extra="forbid", frozen=True)


Model = TypeVar("Model", bound=BaseModel)


def read_yaml(path: Path) -> dict[str, Any]:
    """The mapping in a YAML file."""
    return yaml.safe_load(path.read_text()) or {}


def validate(model: type[Model], values: dict[str, Any], source: str) -> Model:
    """Check values against a model; `source` names where they came from."""
    try:
        return model.model_validate(values)
    except ValidationError as error:
        raise InputError(f"{source}: {error}") from None


def load_config(model: type[Model], path: Path) -> Model:
    """Read and check a YAML file."""
    return validate(model, read_yaml(path), str(path))
