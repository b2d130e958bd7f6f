from training.fixtures import start, toy, toy_shards  # noqa: F401
