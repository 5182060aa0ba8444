"""The projection kernel, apart so that other changes do not compile it again."""
