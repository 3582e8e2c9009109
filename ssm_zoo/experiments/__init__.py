"""Studies described by a config file: `run(load(path))` is what `ssm-zoo run` does."""
