"""Gives a function or a class that a user passes in Python a name, and a form in which a worker can run it.

It may be a closure or a lambda, or be defined in a notebook, so a worker could not import it. The module `pickling`
stores its code, together with the variables and the functions that it uses.
"""

import inspect
import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from bilevel_bench.instances.errors import InputError
from bilevel_bench.user_code.user_files import PICKLED_FILE_NAME, PickledCode, SourceFile, UserFiles
from bilevel_bench.user_code.user_modules import describe_failure

NAME_PREFIX = "<python>:"
"""Stands for FILE.py: in the name of pickled code, as in `<python>:anneal`."""


def pickled_name(definition: Callable[..., Any]) -> str:
    """Returns the name under which results show a function, a class or another callable object."""
    inner = _innermost(definition)
    name = getattr(inner, "__name__", "")
    if name == "<lambda>":
        return f"{NAME_PREFIX}lambda"
    return NAME_PREFIX + (name if name.isidentifier() else type(inner).__name__)


def pickled_files(kind: str, definition: Callable[..., Any]) -> UserFiles:
    """Returns the definition as it is now, in the form in which a task holds a user's code.

    Args:
        kind: "formulation" or "backend".
        definition: A function, a class or another callable object.

    Raises:
        InputError: If the definition uses an object that cannot be pickled.
    """
    from bilevel_bench.user_code.pickling import pickle_with_code  # a solve without a function does not need it

    try:
        content = pickle_with_code(definition)
    except Exception as error:  # an object's own code for pickling may raise anything
        raise InputError(
            f"the {kind} {pickled_name(definition)} cannot be sent to the worker process ({describe_failure(error)}). "
            "Create such an object inside the function, or save the code to a file and pass 'FILE.py:NAME'"
        ) from None
    # A user's code needs a main file, so this is an empty placeholder. Its name marks the user's lines in a traceback.
    main = SourceFile(PICKLED_FILE_NAME, text="")
    search_path = tuple(str(Path(entry).absolute()) for entry in sys.path)  # the worker may be in another folder
    return UserFiles(main, {}, kind, pickled=PickledCode(content, search_path))


def _innermost(definition: Callable[..., Any]) -> Callable[..., Any]:
    """Returns the function or class behind any `functools.partial` and any decorators."""
    while isinstance(definition, partial):
        definition = definition.func
    inner: Callable[..., Any] = inspect.unwrap(definition)
    return inner
