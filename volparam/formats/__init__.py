"""Bytes to arrays and back. `readers` and `export` each hold one table of formats."""
