"""A report as files: one module for each format."""
