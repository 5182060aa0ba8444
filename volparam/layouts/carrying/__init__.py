"""Carrying an earlier result's patches onto a changed shape, in place of a search for new ones."""
