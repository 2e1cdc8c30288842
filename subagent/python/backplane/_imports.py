"""Imports hosted code. A Jetconf back end gets import names that no other code sees."""

import builtins
import importlib
import importlib.machinery
import importlib.util
import sys
from collections.abc import Mapping, Sequence
from pathlib import Path
from types import ModuleType
from typing import Optional

from .errors import Error

PRIVATE = "_backplane_jetconf"
_hosted: dict[str, Path] = {}
_older: dict[Path, set[str]] = {}  # The modules from before the first import from each folder
_back_ends = {PRIVATE}


def _private_import(
    name: str,
    globals: Optional[Mapping[str, object]] = None,
    locals: Optional[Mapping[str, object]] = None,
    fromlist: Sequence[str] = (),
    level: int = 0,
) -> ModuleType:
    top = name.partition(".")[0]
    if level == 0 and name == "colorlog" and importlib.util.find_spec(name) is None:
        # Back ends use it for the functions that it takes over from logging.
        name = "logging"
    if level != 0 or top not in ("jetconf", "yangson"):
        return __import__(name, globals, locals, fromlist, level)
    module = __import__(f"{PRIVATE}.{name}", fromlist=fromlist)
    return module if fromlist else sys.modules[f"{PRIVATE}.{top}"]


class _Loader(importlib.machinery.SourceFileLoader):
    def exec_module(self, module: ModuleType) -> None:
        if module.__name__.partition(".")[0] in _back_ends:
            vars(module)["__builtins__"] = {**vars(builtins), "__import__": _private_import}
        super().exec_module(module)


class _Finder:
    @staticmethod
    def find_spec(
        name: str, path: Optional[Sequence[str]], target: Optional[ModuleType] = None
    ) -> Optional[importlib.machinery.ModuleSpec]:
        if name.partition(".")[0] not in _back_ends or path is None:
            return None
        spec = importlib.machinery.PathFinder.find_spec(name, path)
        if spec and spec.origin and spec.origin.endswith(".py"):
            spec.loader = _Loader(name, spec.origin)
        return spec


def _execute(name: str, place: Path) -> ModuleType:
    file = place / "__init__.py" if place.is_dir() else place
    spec = importlib.machinery.ModuleSpec(
        name, _Loader(name, str(file)) if file.exists() else None, origin=str(file)
    )
    spec.has_location = file.exists()
    spec.submodule_search_locations = [str(place)] if place.is_dir() else None
    module = sys.modules[name] = importlib.util.module_from_spec(spec)
    if file.exists() and spec.loader:
        spec.loader.exec_module(module)
    return module


def locate(spec: str, runpath: Sequence[str]) -> Path:
    """A file or a folder; or a name in `runpath` or on Python's own path."""
    places = [Path(spec)] + [Path(folder, spec + end) for folder in runpath for end in ("", ".py")]
    for place in places:
        if spec and place.exists():
            place = place.resolve()
            return place.parent if place.name == "__init__.py" else place
    found = importlib.util.find_spec(spec) if spec.isidentifier() else None
    if found and found.submodule_search_locations:
        return Path(list(found.submodule_search_locations)[0])
    if found and found.origin and found.origin.endswith(".py"):
        return Path(found.origin)
    raise Error(f"the Python code {spec!r} was not found; give its path, or use --runpath")


def is_back_end(place: Path) -> bool:
    return place.is_dir() and any(place.glob("usr_*.py"))


def import_afresh(place: Path, with_helpers: bool) -> ModuleType:
    """Runs the code anew, and on request the files that it imports from its folder."""
    name = place.stem.replace(".", "_")
    if name not in _hosted:
        # A file called like another module must not take that module's place.
        other = (
            sys.modules[name].__spec__ if name in sys.modules else importlib.util.find_spec(name)
        )
        if other and place not in [
            Path(p).resolve()
            for p in [other.origin or "", *(other.submodule_search_locations or ())]
        ]:
            name += "_hosted"
    while _hosted.setdefault(name, place) != place:
        name += "_"
    for loaded in [known for known in sys.modules if known.partition(".")[0] == name]:
        del sys.modules[loaded]
    folders = [place.parent, *([place] if any(place.glob("u_*.py")) else [])]
    for folder in folders if with_helpers else ():
        for helper in sys.modules.keys() - _older.setdefault(folder, set(sys.modules)):
            stem = folder.joinpath(*helper.split("."))
            file = getattr(sys.modules[helper], "__file__", "")
            if file in (f"{stem}.py", f"{stem}/__init__.py"):
                del sys.modules[helper]
    sys.path += [str(folder) for folder in folders if str(folder) not in sys.path]
    if is_back_end(place):
        if PRIVATE not in sys.modules:
            sys.meta_path.insert(0, _Finder())
            _execute(PRIVATE, Path(__file__).parent / "jetconf-path")
        _back_ends.add(name)
    importlib.invalidate_caches()
    return _execute(name, place)
