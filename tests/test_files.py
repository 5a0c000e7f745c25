"""Files as people save them: each gives the clean case, or a message with the file and the cause."""

import json
import re

import pandas as pd
import pytest
from casekit import month
from helpers import plain

import cobre_py

HYDROS, HISTORY = "system/hydros.json", "scenarios/inflow_history"


@pytest.fixture
def folder(write):
    kit = plain()
    kit.hydro((0, 30, 100), 100, name="Três Marias", id=3)
    kit.history(3, [month(at - 36) for at in range(37)], [1200.25 + 7 * (at * at % 11) for at in range(36)])
    return write(kit)


def meaning(folder):
    return cobre_py.load(folder)._plan.fingerprint


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"])
def test_json_in_any_encoding_with_crlf_and_real_ids(folder, encoding):
    clean, text = meaning(folder), json.dumps(json.loads((folder / HYDROS).read_text()), ensure_ascii=False, indent=1)
    (folder / HYDROS).write_bytes(text.replace('"id": 3', '"id": 3.0').replace("\n", "\r\n").encode(encoding))
    assert meaning(folder) == clean
    assert any("Windows-1252" in warning for warning in cobre_py.load(folder).warnings) == (encoding == "cp1252")


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ('{\n"lines": [],\n}', "line 2: a trailing comma"),
        ('{"lines": [], "lines": []}', "lines: duplicate key"),
        ('{"lines": [{"losses_percent": NaN}]}', "lines[0].losses_percent = nan: NaN and Infinity are not allowed"),
        ('{"linse": []}', "did you mean 'lines'"),
        ('{"lines": [] // none\n}', "JSON has no comments"),
        ("", "the file is empty"),
        ("[" * 100_000, "nested more than 32 deep"),
        ('{"lines": ' + "9" * 10_000 + "}", "too many digits"),
    ],
    ids=lambda value: value[:20],
)
def test_faulty_json_gets_its_place_and_a_suggestion(folder, faults, text, words):
    (folder / "system/lines.json").write_text(text)
    assert "system/lines.json" in faults(folder)
    assert words in faults(folder)


def timestamps(frame, **more):
    return frame.assign(**{name: pd.to_datetime(frame[name], **more) for name in ("start_date", "end_date")})


def dates(frame, layout):
    return frame.assign(**{name: timestamps(frame)[name].dt.strftime(layout) for name in ("start_date", "end_date")})


PARQUET = {
    "snappy and int64": lambda frame, path: frame.astype({"hydro_id": "int64"}).to_parquet(path),
    "gzip and real ids": lambda frame, path: frame.astype({"hydro_id": float}).to_parquet(path, compression="gzip"),
    "lz4 and timestamps": lambda frame, path: timestamps(frame).to_parquet(path, compression="lz4"),
    "brotli and UTC": lambda frame, path: timestamps(frame, utc=True).to_parquet(path, compression="brotli"),
    "shuffled, with its index": lambda frame, path: frame.sample(frac=1, random_state=1).to_parquet(path),
    "keys as the index": lambda frame, path: frame.set_index(["hydro_id", "start_date"]).to_parquet(path),
    "categories": lambda frame, path: frame.astype({"hydro_id": str}).astype({"hydro_id": "category"}).to_parquet(path),
    "small row groups": lambda frame, path: frame.iloc[:, ::-1].to_parquet(path, row_group_size=5, compression=None),
}
CSV = {
    "pandas": lambda frame: frame.to_csv(),
    "semicolons and decimal commas": lambda frame: frame.to_csv(sep=";", decimal=",", index=False),
    "quoted decimal commas": lambda frame: frame.to_csv(decimal=",", index=False),
    "tabs": lambda frame: timestamps(frame).to_csv(sep="\t", index=False, date_format="%Y-%m-%d %H:%M:%S"),
    "a loose header": lambda frame: frame.rename(columns=lambda name: f" {name.upper()} ").to_csv(index=False),
    "a title and empty rows": lambda frame: (
        "Inflows, by month\n\n" + frame.to_csv(index=False).replace("\n", "\r\n,,,\r\n")
    ),
    "thousands": lambda frame: frame.assign(value_m3s=frame.value_m3s.map("{:,.2f}".format)).to_csv(index=False),
    "spaced thousands": lambda frame: frame.assign(
        value_m3s=[f"{value:,.3f}".replace(",", "\u00a0").replace(".", ",") for value in frame.value_m3s]
    ).to_csv(sep=";", index=False),
}


@pytest.mark.parametrize("style", [*PARQUET, *CSV])
def test_a_table_as_other_programs_write_it(folder, style):
    clean, path = meaning(folder), folder / f"{HISTORY}.parquet"
    frame = pd.read_parquet(path)
    path.unlink()
    if style in PARQUET:
        PARQUET[style](frame, path)
    else:
        path.with_suffix(".csv").write_bytes(CSV[style](frame).encode("utf-8-sig"))
    assert meaning(folder) == clean
    assert not any("not read" in warning for warning in cobre_py.load(folder).warnings)


def test_a_table_with_only_its_header_is_pointed_out(folder):
    (folder / "constraints").mkdir(exist_ok=True)
    (folder / "constraints" / "line_bounds.csv").write_text("line_id,stage_id,direct_mw\n")
    assert "without rows are taken as absent (constraints/line_bounds.csv)" in "".join(cobre_py.load(folder).warnings)


def test_day_first_dates_are_read_where_one_day_is_above_twelve(folder):
    path = folder / f"{HISTORY}.parquet"
    frame = pd.read_parquet(path)
    frame.loc[0, "start_date"] = frame.loc[0, "start_date"].replace(day=13)
    frame.to_parquet(path)
    clean = meaning(folder)
    path.unlink()
    dates(frame, "%d/%m/%Y").to_csv(path.with_suffix(".csv"), index=False)
    assert meaning(folder) == clean


DOUBTFUL = {
    "ambiguous \\(day or month first\\)": lambda frame: dates(frame, "%d/%m/%Y").to_csv(index=False),
    "'1.200' is ambiguous": lambda frame: frame.assign(value_m3s="1.200").to_csv(sep=";", index=False),
    "line 2 has 5 cells and the header 4": lambda frame: frame.to_csv(index=False).replace(".25", ",25"),
    "row 2: value_m3s = '#N/A': is not a number": lambda frame: frame.assign(value_m3s="#N/A").to_csv(index=False),
    "must be a whole number": lambda frame: frame.assign(hydro_id=3.5).to_csv(index=False),
    "no header with the columns": lambda frame: frame.to_csv(index=False, header=False),
}


@pytest.mark.parametrize("words", DOUBTFUL)
def test_a_doubtful_table_is_never_guessed_at(folder, faults, words):
    path = folder / f"{HISTORY}.parquet"
    path.with_suffix(".csv").write_text(DOUBTFUL[words](pd.read_parquet(path)))
    assert "holds the same table; keep one" in faults(folder)
    path.unlink()
    assert re.search(f"inflow_history.csv.*{words}", faults(folder))


def test_a_time_of_day_and_a_cut_off_file_are_refused(folder, faults):
    path = folder / f"{HISTORY}.parquet"
    frame = timestamps(pd.read_parquet(path))
    frame.assign(start_date=frame.start_date + pd.Timedelta(hours=3)).to_parquet(path)
    assert "has a time of day" in faults(folder)
    path.write_bytes(path.read_bytes()[:-50])
    assert "inflow_history.parquet: not a readable Parquet file" in faults(folder)
