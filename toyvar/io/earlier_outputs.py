"""A run's files, told from the user's in a folder with no manifest, as of earlier releases."""

import json
import re
from contextlib import suppress
from pathlib import Path
from typing import Any

from toyvar.core.errors import InputError
from toyvar.io.digests import has_checksum
from toyvar.io.manifest import Manifest
from toyvar.io.netcdf import open_netcdf
from toyvar.io.results import CONFIG_FILE, SUMMARY_FILE

# These names serve only a run that has neither a manifest nor a summary. A new result need not be
# added: a file of another name passes for the user's, and is kept.
_OF_ANY_AGE = r"history|operator-\d+-.*"  # which a resumed run keeps from before its restart
_OTHERS = (
    r"scores|truth|background|analysis|increment|convergence|parameters|model-error|comparison"
    r"|forecast|final|ensemble|spread|state|dirac|randomized|(error|nmc)-samples"
    r"|mean|covariances|forecast-scores|impact(-map)?|withheld|analysis-stddev"
    r"|(last|bias|departures|observations|desroziers|applied|ritz-vectors)-.*"
)
_AS_TABLES = ("comparison", "forecast-scores")  # of which a comparison also writes a CSV file
_FIGURE = r'<code>([\w.-]+)\.png</code>|alt="The figure ([\w.-]+)"'


def read_manifest(folder: Path) -> Manifest:
    """Return the folder's manifest. If it is missing or damaged, it is rebuilt."""
    manifest = Manifest(folder)
    if not manifest.complete:
        found = {name: file for name, file in _files(folder).items() if (folder / file).exists()}
        manifest.files = found | manifest.files
    return manifest


def is_foreign(path: Path) -> bool:
    """Tell whether this is a sound netCDF file that another program wrote."""
    if path.suffix == ".nc" and path.is_file() and not has_checksum(path):
        with suppress(InputError), open_netcdf(path) as dataset:
            return "toyvar_kind" not in dataset.ncattrs()
    return False


def _files(folder: Path) -> dict[str, str]:
    config, summary = _text(folder / CONFIG_FILE), _summary(folder)
    if not (summary or re.match("# Format version|seed: ", config)):
        return {}
    names = [SUMMARY_FILE, CONFIG_FILE, "checkpoint.nc", "history.spool"]
    names += [f"{name}.nc" for name in summary.get("datasets") or _unfinished_datasets(folder)]
    if "· toyvar</title>" in (report := _text(folder / "report.html")):
        figures = ["".join(match) for match in re.findall(_FIGURE, report)]
        names += ["report.html", *(f"{f}.{k}" for f in figures for k in ("png", "pdf", "svg"))]
    if re.search("^comparison:", config, re.MULTILINE):
        names += [f"{stem}.csv" for stem in _AS_TABLES if f"{stem}.nc" in names]
        names += _matching(folder, "variants/[0-9]*-*/search.json", "variants/[0-9]*-*/seed-[0-9]*")
    if re.search("^files:", config, re.MULTILINE):
        names += _matching(folder, "member-runs/[0-9]*")
    return {name: summary.get("renamed", {}).get(name, name) for name in names}


def _unfinished_datasets(folder: Path) -> list[str]:
    """Return the results of a run with no summary: those with our names, written since it began."""
    began = (folder / CONFIG_FILE).stat().st_mtime - 0.1 if (folder / CONFIG_FILE).exists() else 0
    return [
        path.stem
        for path in folder.glob("*.nc")
        if re.fullmatch(_OF_ANY_AGE, path.stem)
        or (re.fullmatch(_OTHERS, path.stem) and path.lstat().st_mtime > began)
    ]


def _matching(folder: Path, *patterns: str) -> list[str]:
    paths = (path for pattern in patterns for path in folder.glob(pattern))
    return [path.relative_to(folder).as_posix() for path in paths]


def _summary(folder: Path) -> dict[str, Any]:
    with suppress(ValueError):
        summary = json.loads(_text(folder / SUMMARY_FILE))
        return summary if isinstance(summary, dict) and "toyvar" in summary else {}
    return {}


def _text(path: Path) -> str:
    with suppress(OSError):
        return path.read_text(encoding="utf-8", errors="replace")
    return ""
