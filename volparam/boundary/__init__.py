"""From six faces as a file gives them to one closed, right-handed boundary."""
