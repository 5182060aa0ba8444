"""Blocks from the quads of one plane section: `layered`, `swept`, `revolved` and `contoured`."""
