"""The kernel of the smoothing, apart so that other changes do not compile it again."""
