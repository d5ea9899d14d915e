"""Takes tasks through supervised workers to the store."""
