"""The steps of read_counts: a file becomes a grid of fields, and the grid a table."""
