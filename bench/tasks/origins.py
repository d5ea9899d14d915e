"""Matches the origin of a stored run with the file patterns of a stored suite.

The origin of an instance from a file is the file's path as the suite gives it, such as `data/a.json` for the pattern
`data/*.json`. Two callers need to know which pattern gave which origin, on a machine that may not have the files. One
finds the tasks of a stored suite that have no run. The other is `labels merge --anonymous`, which copies a database
without its paths.
"""

import posixpath
import re
from fnmatch import fnmatchcase


def matches_pattern(origin: str, pattern: str) -> bool:
    """Returns whether a pattern among a suite's `files` could have given this origin. No file is read."""
    pattern = posixpath.normpath(pattern.strip().replace("\\", "/"))
    # `~` or `~user` stood for a home folder on the machine of the run, which may have had any path.
    pattern = re.sub(r"^~[^/]*", "**", pattern)
    if origin == pattern:
        return True
    # In a suite only `**` spans several folders, but fnmatch lets `*` match a slash too. So a pattern without `**` must
    # have as many slashes as the origin. In a pattern with `**`, any `*` may match a slash.
    if "**" not in pattern and pattern.count("/") != origin.count("/"):
        return False
    return fnmatchcase(origin, pattern.replace("**/", "*"))
