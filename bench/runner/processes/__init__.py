"""Worker processes with time and memory limits, and pools of them on this machine or on a cluster.

This folder calls any function in a worker, and knows nothing of the optimisation problem. `worker.py` is the
supervisor's side, `channel.py` is the worker's side, and `protocol.py` defines the messages between the two.
"""
