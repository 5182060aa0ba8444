"""Moving a model's sides onto a solid's faces, giving them those faces' ids, and measuring the result."""
