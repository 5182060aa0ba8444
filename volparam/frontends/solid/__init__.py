"""CAD solids: read by Open CASCADE into a B-rep of plain arrays, laid out in blocks, and fitted."""
