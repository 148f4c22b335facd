"""MODFLOW 6's budget, grid and head files, read through flopy a time step at a time.

Here cells have MODFLOW's own numbers, less one: by layer from the top, row from the back, column.
"""

import importlib.util
import re
import struct
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from hoc_petsc.arrays import Array
from hoc_petsc.data.cf.dates import TimeUnit, time_unit
from hoc_petsc.data.models.modflow_balance import check_balance
from hoc_petsc.errors import InputError, at

_FACES, _SATURATION = "FLOW-JA-FACE", "DATA-SAT"
_BUDGET_ENDINGS = (".cbc", ".cbb", ".bud")
_SAVE_FLOWS = "Add SAVE_FLOWS to the options of the model's name file, and run MODFLOW again"
# A step's start and the end before it are each a sum of many lengths.
SAME_TIME = 1e-9


class Package(NamedTuple):
    """`kind` is as WEL, and `name` as WEL-1. `auxiliaries` name its auxiliary variables."""

    kind: str
    name: str
    auxiliaries: tuple[str, ...] = ()

    @property
    def evaporates(self) -> bool:
        return self.kind in ("EVT", "EVTA", "UZF-GWET")


class SavedStep(NamedTuple):
    """A time step from `start` to `end`, and the numbers of its records in the budget file."""

    step: int
    period: int
    start: float
    end: float
    period_start: float
    faces: int
    saturation: int | None
    storage: list[int]
    packages: dict[Package, int]


def kind_of_file(path: Any) -> str:
    """ "budget", "grid" or "heads", or nothing if it is not MODFLOW's."""
    if not isinstance(path, Path) or not path.is_file():
        return ""
    with path.open("rb") as file:
        start = file.read(40)
    if start.startswith(b"GRID DIS"):
        return "grid"
    if start[24:].strip() == b"HEAD":
        return "heads"
    if len(start) == 40 and re.fullmatch(rb" *[A-Z][-A-Z_ ]+", start[8:24]):
        return "budget" * all(0 < each < 10**7 for each in struct.unpack("<2i", start[:8]))
    return "budget" * (not start and path.suffix.lower() in _BUDGET_ENDINGS)


def _beside(budget: Path, endings: Sequence[str]) -> Path | None:
    """The file of the same name, or else the only one of its kind."""
    files = [each for each in budget.parent.iterdir() if each.name.lower().endswith(tuple(endings))]
    names = [budget.stem.lower() + ending for ending in endings]
    alike = [each for name in names for each in files if each.name.lower() == name]
    return alike[0] if alike else files[0] if len(files) == 1 else None


def _text(value: bytes) -> str:
    return value.decode("ascii", "replace").strip().upper()


@contextmanager
def _reading(path: Path, what: str) -> Iterator[None]:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    except InputError:
        raise
    except OSError as error:
        raise InputError(f"{path}: {error.strerror or error}") from None
    except Exception:  # flopy has no error of its own for a bad file.
        raise InputError(f"{path}: is cut short, or is not MODFLOW 6's {what} file") from None


class _Indexed:
    """One of flopy's readers, whose file is open only during a read."""

    def __init__(self, path: Path, what: str, reader: Any):
        self.path, self._what, self._stamp = path, what, self._stamp_of(path)
        with _reading(path, what):
            self._reader = reader(path, precision="double")
        self._reader.file.close()
        self.headers = self._reader.recordarray

    @staticmethod
    def _stamp_of(path: Path) -> tuple[int, int]:
        return path.stat().st_size, path.stat().st_mtime_ns

    @contextmanager
    def opened(self) -> Iterator[Any]:
        with _reading(self.path, self._what), self.path.open("rb") as self._reader.file:
            if self._stamp_of(self.path) != self._stamp:
                raise InputError(f"{self.path}: it has been replaced since the problem was read")
            yield self._reader


class ModflowFiles:
    """`steps` are those that were saved, and `packages` all that bring or take water in any.

    `heights` are the cells' own, above their `bottoms`, and are 0 unless they are active.
    """

    def __init__(self, budget: Path, grid: Path | None = None, heads: Path | None = None):
        if importlib.util.find_spec("flopy") is None:
            raise InputError(
                f"{budget}: it is MODFLOW's, which needs an extra: pip install 'hoc-petsc[modflow]'"
            )
        import flopy

        if (kind := kind_of_file(budget)) != "budget":
            raise InputError(f"file: {budget} has MODFLOW's {kind}: name the budget file, as x.cbc")
        if not budget.stat().st_size:
            raise InputError(
                f"{budget}: is empty. It needs SAVE BUDGET in the output control. {_SAVE_FLOWS}"
            )
        self._budget = _Indexed(budget, "budget", flopy.utils.CellBudgetFile)
        self.steps = self._index()
        self.packages = list(dict.fromkeys(each for step in self.steps for each in step.packages))
        grid = grid or _beside(budget, (".dis.grb", ".disv.grb", ".disu.grb", ".grb"))
        if grid is None:
            raise InputError(
                f"{budget}: there is no {budget.stem}.dis.grb beside it: name that file by `grid`. "
                "MODFLOW writes it unless the DIS package has the option NOGRB"
            )
        self.grid, self._checked = self._read_grid(grid), set[int]()
        self.shape = int(self.grid.nlay), int(self.grid.nrow), int(self.grid.ncol)
        self._find_heights()
        self.paths = [budget, grid]
        self._names_heads = heads is not None
        self._heads_path = heads or _beside(budget, (".hds", ".hed", ".head", ".bhd"))
        self.paths += filter(None, [self._heads_path])
        self._heads: _Indexed | None = None

    def _index(self) -> list[SavedStep]:
        headers, path = self._budget.headers, self._budget.path
        if any(_text(kind).startswith("STORAGE-") for kind in np.unique(headers["text"])):
            raise InputError(f"{path}: is a transport model's budget: name the flow model's")
        records: dict[tuple[int, int], list[int]] = {}
        for number, header in enumerate(headers):
            records.setdefault((int(header["kstp"]), int(header["kper"])), []).append(number)
        steps, known = [], dict[tuple[str, str], Package]()
        for key, numbers in records.items():
            faces, saturation, storage, packages = None, None, [], {}
            for number in numbers:
                header = headers[number]
                kind, is_list = _text(header["text"]), header["imeth"] == 6
                if kind == _FACES and not is_list:
                    faces = number
                elif kind == _SATURATION:
                    saturation = number
                elif kind.startswith(("STO-", "CSUB-")):
                    storage.append(number)
                elif is_list and not kind.startswith("DATA-"):
                    names = ("GWF-GWF" if kind == _FACES else kind), _text(header["paknam2"])
                    if names not in known:
                        known[names] = Package(*names, (self._record(number).dtype.names or ())[3:])
                    packages[known[names]] = number
            if faces is None:
                raise InputError(
                    f"{path}: has no flows between cells ({_FACES}) in period {key[1]}, step "
                    f"{key[0]}. {_SAVE_FLOWS}"
                )
            end, length, in_period = (float(headers[faces][k]) for k in ("totim", "delt", "pertim"))
            times = end - length, end, end - in_period
            steps.append(SavedStep(*key, *times, faces, saturation, storage, packages))
        return steps

    def _record(self, number: int) -> Array:
        """A flat array, or a list with `node` and `q`."""
        header = self._budget.headers[number]
        with self._budget.opened() as reader:
            values = np.asarray(reader.get_record(number)).ravel()
            size = header["ncol"] * header["nrow"] * abs(header["nlay"])
            if header["imeth"] == 1 and len(values) != size:
                raise EOFError
        return values

    def _read_grid(self, path: Path) -> Any:
        """flopy's MfGrdFile."""
        from flopy.mf6.utils import MfGrdFile

        with _reading(path, "grid"):
            with path.open("rb") as file:
                kind = file.read(50).split()[1].decode()
            if kind in ("DISV", "DISU"):
                raise InputError(
                    f"{path}: is a {kind} grid, and only rows, columns and layers can be read: "
                    "build the flow model on a DIS grid"
                )
            grid = MfGrdFile(str(path))
            if len(grid.ja) != self._budget.headers[self.steps[0].faces]["ncol"]:
                raise InputError(
                    f"{path}: is not the grid of {self._budget.path}: name that by `grid`"
                )
        return grid

    def _find_heights(self) -> None:
        grid, shape = self.grid, self.shape
        bottoms, is_active = np.reshape(grid.bot, shape), np.reshape(grid.idomain, shape) > 0
        top = np.ravel(grid.top)[: bottoms[0].size].reshape(1, *shape[1:])
        tops = np.concatenate([top, bottoms[:-1]])
        self.heights = np.where(is_active, tops - bottoms, 0)
        # An inactive cell may have any number for its bottom.
        self.bottoms = np.nan_to_num(bottoms).clip(bottoms[is_active].min(), tops[is_active].max())
        self._converts = is_active & (np.reshape(grid._datadict["ICELLTYPE"], shape) != 0)
        self.has_water_table = bool(self._converts.any())

    def face_flows(self, number: int) -> Array:
        """In a saved step, what each cell gains from each neighbour, in the order of `grid.ja`."""
        step = self.steps[number]
        faces = self._record(step.faces)
        if number not in self._checked:
            others = [*map(self._record, (*step.packages.values(), *step.storage))]
            with at(f"{self.paths[0]}: in period {step.period}, step {step.step}"):
                check_balance(self.grid, faces, others)
            self._checked.add(number)
        return faces

    def throughflow(self, number: int) -> Array:
        """All that crosses each cell's faces."""
        cells = np.repeat(np.arange(self.heights.size), np.diff(self.grid.ia))
        crossing = np.abs(self.face_flows(number)) * (cells != self.grid.ja)
        return np.bincount(cells, crossing, self.heights.size)

    def package_flows(self, package: Package, number: int) -> Array:
        """Its list, with `node`, `q` and the auxiliary variables. It may be empty."""
        if (record := self.steps[number].packages.get(package)) is not None:
            return self._record(record)
        return np.zeros(0, [("node", int), *((e, float) for e in ("q", *package.auxiliaries))])

    def water(self, number: int) -> Array:
        """How thick it is in each cell, at a saved step's end."""
        step = self.steps[number]
        if not self.has_water_table:
            return self.heights
        if step.saturation is not None and not self._names_heads:
            listed, water = self._record(step.saturation), np.zeros(self.shape)
            water.flat[listed["node"] - 1] = listed[list(listed.dtype.names or ())[3]]
            water *= self.heights
        else:
            water = (self._heads_at(step) - self.bottoms).clip(0, self.heights)
        return np.where(self._converts, water, self.heights)

    def _heads_at(self, step: SavedStep) -> Array:
        import flopy

        need = "The model has a water table, so each saved budget needs its heads"
        if self._heads_path is None:
            name = f"{self._budget.path.stem}.hds"
            raise InputError(f"there is no {name} beside the file. {need}: name them by `heads`")
        self._heads = self._heads or _Indexed(self._heads_path, "head", flopy.utils.HeadFile)
        times = self._heads.headers["totim"]
        time = times[np.abs(times - step.end).argmin()]
        if abs(time - step.end) > SAME_TIME * step.end:
            raise InputError(
                f"{self._heads_path}: has no heads for period {step.period}, step {step.step}. "
                f"{need}: SAVE HEAD as often as SAVE BUDGET in the output control"
            )
        with self._heads.opened() as reader:
            heads = np.asarray(reader.get_data(totim=time), float)
        if heads.shape != self.shape:
            raise InputError(f"{self._heads_path}: is of another grid: name the file by `heads`")
        return heads

    def has_storage(self, number: int) -> bool:
        """Whether a saved step is a transient one."""
        records = map(self._record, self.steps[number].storage)
        return any((each["q"] if each.dtype.names else each).any() for each in records)

    def stated_unit(self) -> tuple[Path, TimeUnit] | None:
        """The binary files lack the unit of time, but the model's input may lie beside them."""
        with suppress(OSError, InputError):
            if path := _beside(self._budget.path, (".tdis",)):
                text = path.read_text(errors="replace")
                if found := re.search(r"(?im)^\s*time_units\s+['\"]?(\w+)", text):
                    return path, time_unit(found[1])
        return None
