"""All that calls Open CASCADE: reading, sewing and splitting solids. It runs in a child process."""

# What the child imports while it waits for its first call.
LIBRARY = "volparam.cad.reading"
