"""Layouts for several bodies. Those that are bonded are one piece, and loose pieces are laid out apart."""
