"""Suite files, the built-in suites, and their expansion into tasks."""
