"""Services with no geometry in them: threads, compilation, progress and safe writing."""
