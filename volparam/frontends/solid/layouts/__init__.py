"""Ways to lay patches out in a shape. Each is a module with one entry."""
