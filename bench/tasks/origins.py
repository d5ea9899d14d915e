"""The origin of an instance from a file, which is the file's path as a suite gives it."""

import posixpath
import re
from fnmatch import fnmatchcase


def matches_pattern(origin: str, pattern: str) -> bool:
    """Returns whether a pattern among a suite's `files` could have given this origin. No file is read."""
    pattern = re.sub(r"^~[^/]*", "**", posixpath.normpath(pattern.strip().replace("\\", "/")))
    has_the_depth = "**" in pattern or pattern.count("/") == origin.count("/")
    return origin == pattern or (has_the_depth and fnmatchcase(origin, pattern.replace("**/", "*")))
