"""Triangle meshes: making a closed surface of a scan, and measuring distances to it."""
