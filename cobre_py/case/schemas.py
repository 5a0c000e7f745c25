"""JSON Schemas, generated from the declarations."""

import json
from pathlib import Path, PurePosixPath

from cobre_py.case.case import DOCUMENTS


def export_schemas(folder: Path) -> list[Path]:
    folder.mkdir(parents=True, exist_ok=True)
    written = []
    for spec in DOCUMENTS.values():
        schema = {"$schema": "https://json-schema.org/draft/2020-12/schema", **spec.model.model_json_schema()}
        written.append(folder / f"{PurePosixPath(spec.file).stem}.schema.json")
        written[-1].write_text(json.dumps(schema, indent=2, ensure_ascii=False) + "\n", encoding="utf-8")
    return written
