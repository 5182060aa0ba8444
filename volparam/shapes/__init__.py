"""What a model is made to follow: a `solid` or a `mesh`, behind the one interface in `base`."""
