"""Sweeping: two caps joined by walls, as in lofts and pipes. The entry is `method.swept`."""
