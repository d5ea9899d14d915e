"""Replaces hosts, user names and folders. What was equal stays equal, and what differed stays apart."""

import getpass
import os
import platform
import posixpath
import pwd
import re
import subprocess
from collections.abc import Iterable
from contextlib import suppress

from bilevel_bench.formulations.arguments import as_call, split_call
from bilevel_bench.formulations.catalogue import BUILT_IN
from bilevel_bench.instances.errors import InputError

_HOME = re.compile(r"""(?:[/\\](?:home|Users)[/\\]+|(?<![\w)\]])~(?=\w+/))([^/\\"'\n*?]+)""")
_FOLDER = r"[\w.@+-]+(?: [\w.@+-]+)*"
_ABSOLUTE = re.compile(rf"(?<![\w/.)\]*])(?:(?:~\w*)?(?:/{_FOLDER})+/|[A-Za-z]:(?:[/\\]+{_FOLDER})+[/\\]+)(?=\w)")
# In code, @ also multiplies matrices.
_ADDRESS = re.compile(r"[\w.+-]+@(?:[\w-]+\.)+(?:com|org|edu|net|gov|[a-z]{2})(?![\w(\[])|\bhttps?://[^\s'\"]+")
_CREDIT = re.compile(r"(?im)#.*\b(?:authors?|copyright|maintainers?|contact|written by)\b.*|^__author__ *=.*['\"\]]$")
_BYLINE = re.compile(r"""(?i)\b(authors? *:|copyright|written by) [^\n"']*""")
# These name nobody, and may well mean something else in code.
_COMMON = {"root", "user", "admin", "ubuntu", "runner", "local", "localhost", "default", "bench", "host", *BUILT_IN}


class Pseudonyms:
    def __init__(self, hosts: Iterable[str], texts: Iterable[str]) -> None:
        self._hosts = {host: f"machine-{number}" for number, host in enumerate(dict.fromkeys(hosts), 1)}
        self._folders: dict[str, str] = {}
        machines = [name for host in (*self._hosts, platform.node()) for name in (host, host.partition(".")[0])]
        people = [*_this_user(), *(user for text in texts for user in _HOME.findall(text))]
        words = {word.lower() for word in (*machines, *people, *" ".join(people).split()) if len(word) > 2} - _COMMON
        self._words = {word: f"anon{n}" for n, word in enumerate(sorted(words, key=lambda word: (-len(word), word)), 1)}
        self._known = re.compile(rf"(?<![^\W_])({'|'.join(map(re.escape, self._words)) or '$^'})(?![^\W\d_])", re.I)

    def host(self, name: str) -> str:
        return self._hosts[name]

    def text(self, text: str) -> str:
        return self._without_names(_ABSOLUTE.sub("", _ADDRESS.sub("anonymous", text)))

    def code(self, text: str) -> str:
        return self.text(_BYLINE.sub(r"\1 anonymous", _CREDIT.sub("", text)))

    def path(self, path: str) -> str:
        """Also a pattern, which then matches what its files have become."""
        *folders, file = posixpath.normpath(path.strip().replace("\\", "/")).split("/")
        return "/".join([*map(self._folder, filter(None, folders)), self._without_names(file)])

    def solver(self, name: str) -> str:
        """A backend or a formulation, with any arguments; or other text."""
        with suppress(InputError):
            code, arguments = split_call(name)
            if ".py:" in code:
                arguments = {key: self.text(own) if isinstance(own, str) else own for key, own in arguments.items()}
                return self.text(as_call(self.path(code), arguments))
        return self.text(name)

    def _folder(self, name: str) -> str:
        if name.startswith("~") or "**" in name:
            return "**"
        return "*" if set(name) & set("*?[") else self._folders.setdefault(name, f"folder{len(self._folders) + 1}")

    def _without_names(self, text: str) -> str:
        return self._known.sub(lambda found: self._words.get(found[0].lower(), "anonymous"), text)


def _this_user() -> list[str]:
    names = []
    with suppress(OSError, KeyError):
        names += [getpass.getuser(), pwd.getpwuid(os.getuid()).pw_gecos.partition(",")[0]]
    with suppress(OSError):
        names.append(subprocess.run(["git", "config", "user.name"], capture_output=True, text=True).stdout.strip())
    return names
