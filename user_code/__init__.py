"""Finds, reads and runs the Python files in which users write their own formulations and backends.

A user refers to such code by a name like `mine.py:build(cuts=3)`, which means the function `build` in the file mine.py,
with the keyword argument cuts=3. The modules handle such a name in this order:

1. `arguments` splits the keyword arguments from the name.
2. `user_files` reads the source code of the file, and of the user's other files that it imports, without running it.
3. `user_modules` runs that source code in a worker. It keeps the modules of different formulations and backends apart,
   even if they have the same name.

`named_code` combines the three steps, for the code that looks up a formulation or a backend by its name. `forks` ends
any child process that the user's code forks, before the child returns into bilevel-bench's code.

In Python, a user may pass a function or a class in place of a name. `pickled_code` then replaces steps 1 and 2.
"""
