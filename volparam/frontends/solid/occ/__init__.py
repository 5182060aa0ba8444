"""All that calls Open CASCADE: reading, sewing and splitting solids. It runs in a child process."""
