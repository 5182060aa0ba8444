"""Block wireframes, the patches that fill them, and the simplest methods: a ball, six faces, given blocks."""
