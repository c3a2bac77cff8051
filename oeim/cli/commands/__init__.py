"""One module a subcommand. They import heavy libraries inside their functions, so that `--help` is quick."""
