"""The one way in which kernels are compiled, and what their cache on disk is keyed on.

A kernel's machine code holds the kernels that it calls and the constants that it reads. Numba
notices a change only to the kernel's own file, so the key here is a digest of that file and of
every module of ours that it names, directly or through others.
"""

import hashlib
import re
import sys
import zlib
from collections.abc import Callable
from contextlib import AbstractContextManager, suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import event
from numba.core.caching import FunctionCache, IndexDataCacheFile

Function = TypeVar("Function", bound=Callable[..., Any])

_RELATIVE_IMPORT = re.compile(rb"from +\.")


def kernel(function: Function) -> Function:
    """Compile on first use, keep the machine code on disk, and run without the GIL.

    It may be a closure over other kernels, and over nothing else.
    """
    parts = _parts_of(function)
    if names := [f"{each.__module__}.{each.__qualname__}" for each in parts[1:]]:
        function.__qualname__ = f"{function.__name__}_{zlib.crc32(repr(names).encode()):08x}"
    compiled = numba.njit(nogil=True, error_model="numpy")(function)
    if all(map(_has_known_source, parts)):
        with suppress(RuntimeError):  # No folder is writable, so every process compiles for itself.
            compiled._cache = _SourceCache(function, _digest(*(x.__module__ for x in parts)))
    return cast(Function, compiled)


def _parts_of(function: Callable[..., Any]) -> list[Callable[..., Any]]:
    inner = (cell.cell_contents.py_func for cell in function.__closure__ or ())
    return [function, *(part for each in inner for part in _parts_of(each))]


def on_first_compile(tell: Callable[[], None]) -> AbstractContextManager[object]:
    """Within it, `tell` is called if a kernel is not in the cache."""

    class Listener(event.Listener):  # type: ignore[misc]
        has_told = False

        def on_start(self, _: object) -> None:
            if not self.has_told:
                self.has_told = True
                tell()

        def on_end(self, _: object) -> None:
            pass

    listening: AbstractContextManager[object] = event.install_listener("numba:compile", Listener())
    return listening


class _SourceCache(FunctionCache):  # type: ignore[misc]
    """Numba's cache, in the folder that Numba chooses, with the digest in place of an mtime."""

    def __init__(self, function: Callable[..., Any], digest: str) -> None:
        super().__init__(function)
        name, self._digest = self._impl.filename_base, digest
        # Numba's names end in the line and the Python version: `forward.step-12.py311`.
        self._every_version = re.sub(r"-\d+(\.py\w+)$", r"-*\1.*nb[ic]", name)
        # Numba writes an index before its data. Were the names reused, another process could
        # find the new index beside the old code.
        self._cache_file = IndexDataCacheFile(self.cache_path, f"{name}.{digest}", digest)

    def _index_key(self, signature: object, codegen: Any) -> object:
        """Numba's own has a pickle of the closure, which differs from process to process."""
        return signature, codegen.magic_tuple()

    def save_overload(self, signature: object, result: object) -> None:
        for file in Path(self.cache_path).glob(self._every_version):
            if self._digest not in file.name:
                with suppress(OSError):
                    file.unlink()
        super().save_overload(signature, result)


def _has_known_source(function: Callable[..., Any]) -> bool:
    """It has none outside a package, in an archive, or if its file changed while we ran."""
    source = _sources(_package_of(function.__module__)).get(function.__module__)
    try:
        return source == Path(function.__code__.co_filename).read_bytes()
    except OSError:
        return False


@cache
def _digest(*modules: str) -> str:
    found, unread = set(modules), list(modules)
    while unread:
        named = _modules_named_in(unread.pop()) - found
        found |= named
        unread += named
    digest = hashlib.sha256(numba.__version__.encode())
    for name in sorted(found):
        digest.update(b"%b\0%b\0" % (name.encode(), _sources(_package_of(name))[name]))
    return digest.hexdigest()[:16]


@cache
def _modules_named_in(module: str) -> frozenset[str]:
    """Those of its own package and of this one. It errs towards too many, which costs only time.

    A name counts in an import, a string or a comment. A package stands for all that is in it.
    """
    own = _package_of(module)
    source, found = _sources(own)[module], set[str]()
    if _RELATIVE_IMPORT.search(source):
        found |= _sources(own).keys()
    for package in {own, _package_of(__name__)}:
        for name in set(re.findall(rb"%b\b(?:\.\w+)*" % package.encode(), source)):
            found |= _modules_meant_by(name.decode())
    return frozenset(found)


@cache
def _modules_meant_by(name: str) -> frozenset[str]:
    """A module, all of a package, or the module that holds an attribute."""
    modules, parent = _sources(_package_of(name)), name.rpartition(".")[0]
    found = frozenset(each for each in modules if each == name or each.startswith(f"{name}."))
    return _modules_meant_by(parent) if parent and not found else found


@cache
def _sources(package: str) -> dict[str, bytes]:
    """By module name. All are read at once, so that an upgrade under a running process does not
    file the code that it has loaded under the new release's key.
    """
    sources = {}
    for folder in map(Path, getattr(sys.modules.get(package), "__path__", ())):
        for file in folder.rglob("*.py"):
            name = ".".join((package, *file.relative_to(folder).with_suffix("").parts))
            with suppress(OSError):  # An editor's lock file is a link to nothing.
                sources[name.removesuffix(".__init__")] = file.read_bytes()
    return sources


def _package_of(module: str) -> str:
    return module.partition(".")[0]
