"""Write part of a result as CSV, GeoTIFF or GeoJSON."""

import argparse
import math
from pathlib import Path

from hoc_petsc.cli import console
from hoc_petsc.cli.options import Parser
from hoc_petsc.data.cf.dates import time_label
from hoc_petsc.errors import InputError, RunError, at
from hoc_petsc.output.exports.tables import TABLES, write_table
from hoc_petsc.output.paths import check_distinct, check_writable
from hoc_petsc.output.stored import Stored, open_stored
from hoc_petsc.problem.model import MAPS

_SUFFIXES = {"CSV": (".csv",), "GeoTIFF": (".tif", ".tiff"), "GeoJSON": (".geojson", ".json")}


def configure(parser: Parser) -> None:
    parser.add_argument("result", metavar="RESULT", type=Path, help="a result file")
    kind = parser.add_mutually_exclusive_group()
    for name in TABLES:
        words = f"the {name} against time, as CSV"
        kind.add_argument(f"--{name}", dest="table", action="store_const", const=name, help=words)
    kind.add_argument("--map", choices=MAPS, help="this map, as GeoTIFF")
    kind.add_argument(
        "--outline", action="store_true", help="where the threshold was passed, as GeoJSON"
    )
    parser.add_argument(
        "--time", metavar="T", help="the frame nearest a time or date, as GeoTIFF; or its --outline"
    )
    parser.add_argument("--threshold", metavar="VALUE", type=float, help="another, for --outline")
    parser.add_argument("--field", help="only this field")
    parser.add_argument("--layer", metavar="N", type=int, help="0 is the lowest, and -1 the top")
    parser.add_argument("--crs", help="the map that x and y are on, such as EPSG:32633")
    parser.add_argument("--output", metavar="FILE", type=Path, help="default: beside the result")
    parser.add_argument("--overwrite", action="store_true", help="allow replacing the file")


def _check(options: argparse.Namespace) -> None:
    if not (options.table or options.map or options.outline or options.time):
        raise InputError(
            "say what to export: --probes, --regions, --budget, --map KIND, --time T or --outline"
        )
    unused = [] if options.outline else ["threshold"]
    unused += ["time", "layer", "crs"] if options.table else ["time"] if options.map else []
    for name in unused:
        if getattr(options, name) is not None:
            chosen = options.table or ("map" if options.map else "time alone")
            raise InputError(f"--{name} does not apply to --{chosen}")
    if not math.isfinite(options.threshold or 0):
        raise InputError("--threshold must be finite")


def _target(options: argparse.Namespace) -> Path:
    form = "CSV" if options.table else "GeoJSON" if options.outline else "GeoTIFF"
    part = options.table or options.map or ("outline" if options.outline else "frame")
    usual = options.result.parent / f"{options.result.stem}-{part}{_SUFFIXES[form][0]}"
    path: Path = options.output or usual
    if path.suffix.lower() not in _SUFFIXES[form]:
        raise InputError(f"{path}: this is {form}, so its name must end in {_SUFFIXES[form][0]}")
    check_distinct(path, "the export", [(options.result, "the result")])
    check_writable(path, may_replace=options.overwrite)
    return path


def _write_in_space(
    stored: Stored, fields: list[str], options: argparse.Namespace, path: Path
) -> str:
    """Returns what the user should know of the file."""
    from hoc_petsc.output.exports.outlines import write_outline
    from hoc_petsc.output.exports.placement import Placement
    from hoc_petsc.output.exports.rasters import write_raster
    from hoc_petsc.output.pictures.time_axis import nearest_frame

    if not len(stored.times):
        raise InputError("has no frames yet")
    placement = Placement(stored, options.crs)
    frame = None if options.time is None else nearest_frame(stored, options.time)
    if options.outline:
        write_outline(stored, fields, frame, options.layer, options.threshold, placement, path)
    else:
        fields = stored.fields_with_map(fields, [options.map]) if options.map else fields
        plane = options.map if frame is None else frame
        write_raster(stored, fields, plane, options.layer, placement, path)
    note = "" if frame is None else f", of {time_label(stored.epoch, stored.times[frame])}"
    return note + ("" if placement.crs else ", in plain x and y: --crs would place it on the Earth")


def execute(options: argparse.Namespace) -> int:
    _check(options)
    if not console.is_first_rank():
        return 0
    with open_stored(options.result, None) as stored:
        fields, path, note = stored.chosen_fields(options.field), _target(options), ""
        try:
            with at(str(options.result)):
                if options.table:
                    write_table(stored, fields, options.table, path)
                else:
                    note = _write_in_space(stored, fields, options, path)
        except OSError as error:
            raise RunError(f"{path}: cannot be written: {error.strerror}") from None
    console.remark(f"wrote {path}{note}")
    return 0
