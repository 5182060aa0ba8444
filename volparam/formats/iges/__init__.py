"""IGES 5.3: the faces of a model in, spline surfaces out."""
