from pathlib import Path

import pytest

from sigma_gnn.errors import InputError
from sigma_gnn.support.config import load_config, validate
from sigma_gnn.training.config import TrainingConfig

CONFIGS = Path(__file__).parents[2] / "configs"


def test_the_defaults_are_the_papers():
    config = TrainingConfig()
    assert (config.layers, config.aggregator, config.hidden, config.dropout) == (2, "gcn", 16, 0.5)
    assert (config.learning_rate, config.weight_decay, config.epochs) == (0.003, 5e-4, 100)
    assert (config.batch_size, config.fanouts) == (1024, (25, 25))


def test_the_papers_config_files_have_the_defaults_but_keep_the_last_epoch():
    configs = [load_config(TrainingConfig, CONFIGS / name) for name in ("distdgl.yaml", "distgnn.yaml")]
    assert all(config.model_dump() == TrainingConfig(keep="last").model_dump() for config in configs)
    assert TrainingConfig().keep == "best"


@pytest.mark.parametrize("path", sorted(CONFIGS.glob("*.yaml")), ids=lambda path: path.name)
def test_every_shipped_config_loads(path):
    assert load_config(TrainingConfig, path).model_fields_set


def test_the_manual_has_every_key():
    manual = "".join((CONFIGS.parent / "docs" / page).read_text() for page in ("training.md", "models.md"))
    assert [key for key in TrainingConfig.model_fields if f"`{key}`" not in manual] == []


def test_fanouts_follow_the_depth_unless_given():
    assert TrainingConfig(layers=3).fanouts == (25, 25, 25)
    assert validate(TrainingConfig, {"layers": 1, "fanouts": [-1]}, "test").fanouts == (-1,)


@pytest.mark.parametrize(
    ("values", "expected"),
    [
        ({"layers": 3, "fanouts": [5, 5]}, "2 entries for 3 layers"),
        ({"fanouts": [5, 0]}, "-1 for all neighbours"),
        ({"dropout": 1}, "dropout"),
        ({"model": "gat", "heads": 3}, "3 heads cannot share 16"),
        ({"patience": 5, "eval_every": 0}, "Set eval_every"),
        ({"class_weights": [1, -2]}, "class_weights"),
        ({"scheme": "cd-5"}, "cd-r"),
        ({"learning_rte": 0.1}, "learning_rate"),
    ],
)
def test_bad_settings_are_named(values, expected):
    with pytest.raises(InputError, match=expected):
        validate(TrainingConfig, values, "test")
