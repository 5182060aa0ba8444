"""CAD solids as plain arrays: faces, edges, how they meet, and distances to them."""
