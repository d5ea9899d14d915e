"""Executes tasks in supervised worker processes, and passes their results to the database.

`dispatch.py` runs a suite, and `single.py` runs one task. Both call `supervise.py` for each task, which has a worker
process build and solve it (`solving.py`) and then judge the answer.
"""
