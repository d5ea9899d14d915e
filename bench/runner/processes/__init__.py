"""Worker processes with limits, and pools of them here or on a cluster. No mathematics."""
