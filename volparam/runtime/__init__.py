"""Services with no geometry in them: threads, progress, wording and safe writing."""
