"""Models of several patches: finding their interfaces, and making them conform there."""
