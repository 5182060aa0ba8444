"""What can be said about a given map: its boundary's constraints, its validity and its quality."""
