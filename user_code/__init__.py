"""Finds, reads and runs the Python files in which users write their own formulations and backends."""
