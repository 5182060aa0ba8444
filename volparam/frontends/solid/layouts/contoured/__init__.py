"""Parts that are layered but for chamfers, rounds, countersinks and cross holes."""
