"""File formats. `source` reads any of them and `export` writes any, each through one suffix table."""
