"""From databases to reports and comparisons, for the command line and for Python alike."""
