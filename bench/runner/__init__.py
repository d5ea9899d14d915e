"""Runs tasks in supervised worker processes, and judges what comes back."""
