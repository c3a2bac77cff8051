"""The real bench: its description in bench.toml, its instruments and its board."""
