"""Arguments and presentation. Each command imports the engine itself, so `--help` is quick."""
