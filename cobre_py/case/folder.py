"""What a case folder holds besides its inputs: signs of another format, and files with misspelt names."""

import difflib
from pathlib import Path, PurePosixPath
from typing import Any

from cobre_py.case.case import DOCUMENTS, TABLES
from cobre_py.errors import Findings, refusal

INPUTS = [spec.file for spec in DOCUMENTS.values()]
INPUTS += [f"{spec.stem}.{suffix}" for spec in TABLES.values() for suffix in ("parquet", "csv")]
INPUT_FOLDERS = ("system", "scenarios", "constraints")


def refuse_other_formats(folder: Path, raw: dict[str, Any]) -> None:
    """One message for a case in a related format, whose files would otherwise each fail the schema."""
    if (folder / "boundary_conditions.json").exists() and "initial" not in raw:
        message = "this is a Novomodelo case (Cobre's successor); only the format of Cobre 0.18 is read"
        raise refusal("boundary_conditions.json", message, "NotImplemented")
    signs = {
        "training.forward_passes": _has(raw.get("config"), "training", "forward_passes"),
        "stages[].num_scenarios": _has(raw.get("horizon"), "stages", 0, "num_scenarios"),
        "hydros[].bus_id": _has(raw.get("hydro_file"), "hydros", 0, "bus_id"),
        "past_inflows": _has(raw.get("initial"), "past_inflows"),
    }
    if sum(signs.values()) >= 2:  # one alone is more likely a slip in a current case
        found = ", ".join(name for name, seen in signs.items() if seen)
        message = f"this case is in the format of Cobre 0.5 or another early release (it has {found})"
        raise refusal("config.json", f"{message}; only the format of Cobre 0.18 is read", "NotImplemented")


def _has(data: Any, *path: str | int) -> bool:
    try:
        for step in path:
            data = data[step]
    except (LookupError, TypeError):
        return False
    return True


def warn_of_stray_files(folder: Path, findings: Findings) -> None:
    by_stem = {PurePosixPath(name).stem: name for name in reversed(INPUTS)}
    subfolders = [
        path
        for path in folder.iterdir()
        if path.is_dir() and difflib.get_close_matches(path.name.lower(), INPUT_FOLDERS, cutoff=0.75)
    ]
    for path in sorted(path for parent in (folder, *subfolders) for path in parent.iterdir()):
        name = path.relative_to(folder).as_posix()
        if name in INPUTS or path.name.startswith((".", "~$")) or path.is_dir():
            continue
        if close := difflib.get_close_matches(path.name.lower().split(".")[0], by_stem, 1, cutoff=0.8):
            message = "Files that look like misspelt or misplaced inputs are not read"
            findings.warn(message, f"{name}: did you mean {by_stem[close[0]]}?", "UnusedEntity")
        elif path.parent != folder and path.suffix in (".json", ".parquet", ".csv"):
            findings.warn("Files that are not inputs are not read", name, "UnusedEntity")
