"""Models of one or more patches: how they meet, and their control points numbered once."""
