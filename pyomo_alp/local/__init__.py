"""Local methods: the ALP loop, its parts, and the searches built on it."""
