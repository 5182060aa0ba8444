"""The three stages of the method. Each takes a map and returns a map."""
