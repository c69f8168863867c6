"""Runs a user's Python file, so that what it defines can travel to workers that lack the file."""

import hashlib
import sys
import sysconfig
import traceback
from pathlib import Path
from types import FrameType, ModuleType

import cloudpickle

from mse.errors import InputError, MseError
from mse.files.text import read_text

_ENGINE = Path(__file__).resolve().parent.parent
_INSTALLED = {Path(sysconfig.get_path(name)).resolve() for name in ("stdlib", "purelib", "platlib")}
_neighbours: set[str] = set()  # the modules that the last file imported from beside itself


def is_users(file: str | None) -> bool:
    """False for a file of this package, of Python, or of an installed library."""
    if not file or file.startswith("<frozen"):
        return False
    path = Path(file).resolve()
    if path.is_relative_to(_ENGINE):
        return path.is_relative_to(_ENGINE / "library")
    return "site-packages" not in path.parts and not any(path.is_relative_to(folder) for folder in _INSTALLED)


def _file_of(frame: FrameType) -> str:
    """Code that cloudpickle has sent to a worker loses its file's name, but its module keeps it."""
    file = frame.f_code.co_filename
    return frame.f_globals.get("__file__", file) if file.startswith("<dynamic") else file


def describe(error: BaseException) -> str:
    """The error in one line, with the last line of the user's code that it passed through."""
    places = [(_file_of(frame), line) for frame, line in traceback.walk_tb(error.__traceback__)]
    places = [(file, line) for file, line in places if is_users(file)]
    if isinstance(error, MseError):
        return str(error)
    if isinstance(error, SyntaxError):
        return f"{error.filename}, line {error.lineno}: {error.msg}"
    place = "{}, line {}: ".format(*places[-1]) if places else ""
    return f"{place}{type(error).__name__}: {error}"


def send_by_value(module: ModuleType | None) -> None:
    if module and module.__name__ != "__main__" and is_users(getattr(module, "__file__", None)):
        cloudpickle.register_pickle_by_value(module)


def run_file(path: Path) -> ModuleType:
    """The file as a module. It may import its neighbours. Its `__digest__` is a hash of its text."""
    source = read_text(path, 10)
    digest = hashlib.sha256(source.encode()).hexdigest()
    module = ModuleType(f"_mse_user_{digest[:16]}")
    module.__dict__.update(__file__=str(path), __digest__=digest)
    while _neighbours:  # or this file would be given another study's module of the same name, or one since edited
        sys.modules.pop(_neighbours.pop(), None)
    folder, before = path.resolve().parent, set(sys.modules)
    # Dataclasses look the module up while it runs. Once it is gone again, cloudpickle sends its code whole.
    sys.modules[module.__name__] = module
    sys.path.append(str(folder))
    try:
        exec(compile(source, str(path), "exec", dont_inherit=True), module.__dict__)
    except (Exception, SystemExit) as error:
        raise InputError(f"{path} could not be run. {describe(error)}") from None
    finally:
        sys.path.remove(str(folder))
        del sys.modules[module.__name__]
        for name in set(sys.modules) - before:
            file = getattr(sys.modules[name], "__file__", None)
            if file and is_users(file) and Path(file).resolve().is_relative_to(folder):
                send_by_value(sys.modules[name])
                _neighbours.add(name)
    return module
