"""From files and folders to the assessments that they hold."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from mse.errors import InputError, suggest
from mse.importers import flr
from mse.importers.asap import is_asap, read_asap
from mse.importers.assessment import Assessment
from mse.importers.completing import complete
from mse.importers.gaps import some
from mse.importers.lowestoft import read_lowestoft
from mse.importers.lowestoft_files import kind_of, listed_files
from mse.importers.r_binary import read_r_objects
from mse.importers.r_text import read_r_text
from mse.importers.r_values import MissingPartError, RValue
from mse.importers.sam import is_sam, read_sam
from mse.importers.sources import FileKind, kind_of_file, read_content, read_text, what_to_give_instead
from mse.importers.ss3 import read_ss3
from mse.importers.wham import is_wham, read_wham

FORMATS = ("ss3", "asap", "sam", "wham", "flstock", "lowestoft")
USUAL_ITERATIONS = 100
_IS_OF_FORMAT: dict[str, Callable[[RValue], bool]] = {
    "asap": is_asap,
    "sam": is_sam,
    "wham": is_wham,
    "flstock": flr.is_stock,
    "flindex": flr.is_index,
}
_READERS = {"asap": read_asap, "sam": read_sam, "wham": read_wham}
_FILES_OF_FORMAT: dict[str, FileKind] = {"ss3": "ss3", "asap": "r_text", "lowestoft": "lowestoft"}
_MOST_FILES = 2000  # in one folder


@dataclass
class _Object:
    format: str
    name: str
    value: RValue
    path: Path


@dataclass
class _Found:
    """What the files hold, before any is read as an assessment."""

    format: str | None
    reports: list[Path] = field(default_factory=list)
    objects: list[_Object] = field(default_factory=list)
    lowestoft: dict[Path, dict[Path, str]] = field(default_factory=dict)  # each folder's texts
    unused: list[str] = field(default_factory=list)  # the names of files

    @property
    def count(self) -> int:
        return len(self.reports) + len(self.objects) + sum(map(len, self.lowestoft.values()))

    def add(self, path: Path, kind: FileKind | None) -> bool:
        """False if it has nothing in the wanted format."""
        before = self.count
        if kind == "ss3" and self.format in (None, "ss3"):
            self.reports.append(path)
        elif kind == "lowestoft" and self.format in (None, "lowestoft"):
            self.lowestoft.setdefault(path.parent, {})[path] = read_text(path)
            return True
        elif kind in ("r_text", "r_binary"):
            with _fitting_together(path):
                self.objects += [one for one in _objects_in(path, kind) if self._wants(one.format)]
        return self.count > before

    def _wants(self, format: str) -> bool:
        return self.format in (None, format) or (self.format, format) == ("flstock", "flindex")

    def add_folder(self, folder: Path) -> None:
        """A run's folder has many other files. One with no assessment may have a folder for each run."""
        entries = sorted(path for path in folder.iterdir() if not path.name.startswith("."))
        if len(entries) > _MOST_FILES:
            raise InputError(f"{folder}: it has more than the limit of {_MOST_FILES} files. Name those to import.")
        files = [path for path in entries if path.is_file()]
        kinds = {
            path: kind_of_file(path) for path in files if path.suffix != ".gz" or path.with_suffix("") not in files
        }
        for path, kind in kinds.items():
            self.add(path, kind)
        # A damaged file of a Lowestoft set must not pass for one that has nothing to do with it.
        suffixes = {path.suffix.lower() for path in self.lowestoft.get(folder, ())}
        self.unused += [path.name for path, kind in kinds.items() if not kind and path.suffix.lower() in suffixes]

    def add_named(self, path: Path) -> None:
        before = self.count
        if path.is_dir():
            self.add_folder(path)
            for folder in sorted(path.iterdir()) if self.count == before else ():
                if folder.is_dir() and not folder.name.startswith("."):
                    self.add_folder(folder)
            if self.count == before:
                _refuse_folder(path, self.format)
            return
        kind = kind_of_file(path) or _FILES_OF_FORMAT.get(self.format or "")
        if not self.add(path, kind):
            self.unused.append(path.name)
        elif kind == "lowestoft" and kind_of(text := read_text(path)) == "index":
            self._add_listed(path, text)

    def _add_listed(self, index: Path, text: str) -> None:
        """An index file does not list N, F or the surveys, so those beside it come too."""
        beside = _Found("lowestoft")
        beside.add_folder(index.parent)
        self.lowestoft[index.parent] |= beside.lowestoft.get(index.parent, {})
        self.unused += beside.unused
        present = {path.name.lower().removesuffix(".gz") for path in self.lowestoft[index.parent]}
        for name in (name for name in listed_files(text)[:8] if name.lower() not in present):
            raise InputError(f"{index}: it lists {name}, which is not beside it as a Lowestoft file. Put it there.")


def _refuse_folder(folder: Path, format: str | None) -> None:
    for path in sorted(folder.iterdir()):
        if path.is_file() and path.name.lower().startswith("report.sso") and format in (None, "ss3"):
            raise InputError(f"{path}: {what_to_give_instead(path)}")
    raise InputError(
        f"{folder}: there is no {format or 'known'} assessment in it. It needs Stock Synthesis's Report.sso, ASAP's "
        ".rdat, a fit of SAM or WHAM or an FLStock saved as .rds or .RData, or Lowestoft files."
    )


def _objects_in(path: Path, kind: FileKind) -> Iterator[_Object]:
    """A list of them, such as an FLStocks or FLIndices, is looked into."""
    if kind == "r_text":
        objects = {path.name.partition(".")[0]: read_r_text(read_text(path), path)}
    else:
        objects = read_r_objects(read_content(path), path)
    for name, value in objects.items():
        format = _format_of(value)
        if format:
            yield _Object(format, name, value, path)
        for part, inner in value.items() if not format else ():
            if inner_format := _format_of(inner):
                yield _Object(inner_format, part if inner_format == "flindex" else f"{name}${part}", inner, path)


def _format_of(value: RValue) -> str | None:
    return next((format for format, is_of_it in _IS_OF_FORMAT.items() if is_of_it(value)), None)


@contextmanager
def _fitting_together(path: Path) -> Iterator[None]:
    """A file can be damaged in more ways than a reader can name. Its tables then fail to line up."""
    try:
        with np.errstate(all="ignore"):
            yield
    except MissingPartError as error:
        raise InputError(f"{path}: it lacks {error}. Save the whole fit, as the assessment returned it.") from None
    except (ValueError, IndexError, KeyError, TypeError, ArithmeticError, AttributeError) as error:
        raise InputError(
            f"{path}: its tables do not fit together ({str(error)[:200]}), so it is damaged or of a version that mse "
            "does not know. Give the file as the assessment wrote it."
        ) from error


def _is_fit(one: _Object) -> bool:
    return one.format != "flindex" and (one.format not in ("sam", "wham") or bool(one.value.get("pl", "rep")))


def _chosen(objects: list[_Object], wanted: Sequence[str]) -> list[_Object]:
    """A workspace often has a fit's inputs beside it. Several fits in one file may be of different stocks."""
    fits = [one for one in objects if _is_fit(one)] or [one for one in objects if one.format != "flindex"][:1]
    for name in wanted:
        if not any(name in (one.name, one.name.partition("$")[0]) for one in objects):
            raise InputError(f"--object {name}: no file has it. {suggest(name, [one.name for one in fits])}")
    if wanted:
        return [one for one in fits if {one.name, one.name.partition("$")[0]} & set(wanted)]
    for path in dict.fromkeys(one.path for one in fits):
        names = [one.name for one in fits if one.path == path]
        if len(names) > 1:
            raise InputError(
                f"{path}: it has several stocks or fits: {', '.join(names[:30])}. Choose with `--object {names[0]}`, "
                "and repeat that for several assessments of one stock."
            )
    return fits


def _iterations(stock: _Object, indices: list[_Object], most: int) -> list[Assessment]:
    count = flr.iterations_of(stock.value)
    kept = np.unique(np.linspace(0, count - 1, min(count, most)).round().astype(int)).tolist()
    assessments = []
    for iteration in kept:
        assessment = flr.read_stock(stock.value, iteration, stock.path)
        if assessment.numbers is None and not indices:
            raise InputError(
                f"{stock.path}: the FLStock has inputs only, with no stock.n or harvest. Save it after its assessment, "
                "or add a file with its FLIndices, and mse will write a model to condition on them."
            )
        for index in indices:
            with _fitting_together(index.path):
                found = flr.read_index(index.value, index.name, iteration, assessment)
            assessment.indices += [found] if found else []
        assessment.files = list(dict.fromkeys([stock.path, *(index.path for index in indices)]))
        assessment.iteration = iteration + 1 if count > 1 else None
        if len(kept) < count:
            finding = f"{len(kept)} of its {count} iterations were taken, evenly spaced. `--iterations` takes more"
            assessment.caution("left_out", finding)
        assessments.append(assessment)
    return assessments


def read_assessments(
    paths: Sequence[Path], format: str | None = None, objects: Sequence[str] = (), iterations: int = USUAL_ITERATIONS
) -> list[Assessment]:
    """Each is complete, and ready to be written."""
    if format is not None and format not in FORMATS:
        raise InputError(f"--format {format}: there is no such format. {suggest(format, FORMATS)}")
    found = _Found(format)
    for path in dict.fromkeys(paths):
        found.add_named(path)
    fits, indices = _chosen(found.objects, objects), [one for one in found.objects if one.format == "flindex"]
    assessments = []
    for path in dict.fromkeys(found.reports):
        with _fitting_together(path):
            assessments.append(read_ss3(read_text(path), path))
    for fit in fits:
        with _fitting_together(fit.path):
            is_stock = fit.format == "flstock"
            read = _iterations(fit, indices, iterations) if is_stock else [_READERS[fit.format](fit.value, fit.path)]
        for assessment in read:
            assessment.label = fit.name
        assessments += read
    is_inputs_of_a_fit = bool(assessments) and not any(
        path in texts for texts in found.lowestoft.values() for path in paths
    )
    for texts in found.lowestoft.values():
        if is_inputs_of_a_fit:
            found.unused += [f"the Lowestoft files in {next(iter(texts)).parent.name or '.'}"]
            continue
        with _fitting_together(next(iter(texts))):
            assessments.append(read_lowestoft(texts))
    if not assessments:
        _refuse(paths[0], format, has_indices=bool(indices))
    if not any(fit.format == "flstock" for fit in fits):
        found.unused += [index.path.name for index in indices]
    for assessment in assessments:
        if found.unused:
            assessment.caution("left_out", f"nothing is read from {some(list(dict.fromkeys(found.unused)))}")
        with _fitting_together(assessment.files[0]):
            complete(assessment)
    return assessments


def _refuse(path: Path, format: str | None, *, has_indices: bool) -> None:
    kind = None if path.is_dir() else kind_of_file(path)
    if has_indices:
        raise InputError(f"{path}: it has FLR's indices, but no FLStock. Add the file that has the stock.")
    if kind and format:
        raise InputError(f"{path}: it has nothing in the format {format}. Leave out --format, and it is recognised.")
    if kind == "r_text":
        raise InputError(f"{path}: this is not ASAP's output, though it may be another model's, such as BAM's.")
    if kind:
        raise InputError(f"{path}: this R file has no FLStock, and no fit of SAM or WHAM. Save one with saveRDS().")
    raise InputError(f"{path}: {what_to_give_instead(path)}")
