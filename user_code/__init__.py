"""Finds, reads and runs the Python files in which users write their own formulations and backends.

A user refers to such code by a name like `mine.py:build(cuts=3)`. The modules handle it in this order:

1. `arguments` splits the keyword arguments from the name.
2. `user_files` reads the file, and the files that it imports, without running them.
3. `user_modules` runs those texts in a worker, apart from any other user's files.

`named_code` combines the three steps for the catalogue of formulations and the registry of backends.
"""
