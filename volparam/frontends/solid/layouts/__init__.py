"""The ways to lay blocks out in a solid. Each has one entry, which `methods` lists."""
