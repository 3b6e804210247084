"""A sweep's folder. Rows go into SQLite as they finish: a kill cannot tear one, and it locks the folder."""

from __future__ import annotations

import csv
import json
import logging
import sqlite3
from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing, contextmanager
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from pydantic import BaseModel

from hetbeam.errors import InputError
from hetbeam.experiments.rows import FAILURES, Row
from hetbeam.files.documents import FORMAT, read_document, validate
from hetbeam.files.writing import PathLike, atomic_path, csv_text, write_text

RECORD = "sweep.json"
DATABASE = "rows.sqlite"
TABLES = ("results.csv", "summary.csv", "history.csv")


class _Record(BaseModel):
    format: int = FORMAT
    study: dict[str, Any]
    runs: list[dict[str, Any]] = []


class Store:
    def __init__(self, folder: Path, database: sqlite3.Connection, record: _Record) -> None:
        self.folder, self._database, self._record = folder, database, record

    def __len__(self) -> int:
        return self._database.execute("SELECT count(*) FROM rows").fetchone()[0]

    def __contains__(self, number: int) -> bool:
        return bool(self._database.execute("SELECT 1 FROM rows WHERE number = ?", (number,)).fetchone())

    def add(self, number: int, row: Row) -> None:
        history = json.dumps(row.pop("history", []))
        row.pop("records", None)  # the folder's own record holds the versions and options, once
        values = (number, row["status"], json.dumps(row), history)
        self._database.execute("INSERT INTO rows VALUES (?, ?, ?, ?)", values)

    def forget_failures(self) -> None:
        self._database.executemany("DELETE FROM rows WHERE status = ?", [(status,) for status in FAILURES])

    def rows(self) -> Iterator[tuple[int, Row]]:
        return self._column("row")

    def histories(self) -> Iterator[tuple[int, list[list]]]:
        """For each task, its steps: iteration, seconds, bound and objective."""
        return self._column("history")

    def _column(self, name: str) -> Iterator[tuple[int, Any]]:
        for number, text in self._database.execute(f"SELECT number, {name} FROM rows ORDER BY number"):
            yield number, json.loads(text)

    def record_run(self, versions: dict[str, Any]) -> None:
        runs = self._record.runs
        if runs and len(self) and any(runs[-1].get(key) != value for key, value in versions.items()):
            message = "%s: the finished rows came from other package or solver versions. %s lists both."
            logging.getLogger("hetbeam").warning(message, self.folder, RECORD)
        started = datetime.now(UTC).isoformat(timespec="seconds")
        runs.append({"started": started, "rows_already_done": len(self), **versions})
        write_text(self.folder / RECORD, self._record.model_dump_json(indent=2) + "\n")


def check_folder(folder: Path, identity: dict[str, Any], pictures: Iterable[str]) -> _Record:
    """The folder's record, or a new one. It refuses a folder that holds anything that we would spoil."""
    identity = json.loads(json.dumps(identity, default=str))
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file: name a folder for the sweep.")
    if not (folder / RECORD).exists():
        for name in (*TABLES, *pictures):
            if (folder / name).exists():
                raise InputError(f"{folder} holds a {name} that no sweep wrote: choose another folder.")
        return _Record(study=identity)
    record = validate(_Record, read_document(folder / RECORD), folder / RECORD)
    if changed := [key for key, value in identity.items() if record.study.get(key) != value]:
        raise InputError(
            f"{folder} holds another study, which differs in its {' and '.join(changed)}: "
            "choose another folder, or delete this one."
        )
    return record


@contextmanager
def open_store(folder: Path, identity: dict[str, Any], pictures: Iterable[str]) -> Iterator[Store]:
    check_folder(folder, identity, pictures)
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{folder}: cannot make the folder ({error.strerror}).") from None
    try:
        with closing(sqlite3.connect(folder / DATABASE, timeout=1, isolation_level=None)) as database:
            database.executescript(
                f"""PRAGMA locking_mode = EXCLUSIVE; PRAGMA journal_mode = WAL; PRAGMA synchronous = NORMAL;
                CREATE TABLE IF NOT EXISTS rows (number INTEGER PRIMARY KEY, status, row, history);
                PRAGMA user_version = {FORMAT};"""
            )
            store = Store(folder, database, check_folder(folder, identity, pictures))  # now under the lock
            if len(store) and not (folder / RECORD).exists():
                raise InputError(f"{folder} holds rows but no {RECORD} to say whose: choose another folder.")
            yield store
    except sqlite3.Error as error:
        if "locked" in str(error):
            raise InputError(f"{folder} is in use by another sweep: wait for it, or stop it.") from None
        raise InputError(
            f"{folder / DATABASE}: {error}. Free some space, or choose another folder."
        ) from None


def write_csv(path: PathLike, columns: Sequence[str], rows: Iterable[Row]) -> None:
    """Write rows one by one, each with the format number."""
    with atomic_path(path) as temporary, open(temporary, "w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file)
        writer.writerow([*columns, "format"])
        writer.writerows([*(csv_text(row[column]) for column in columns), FORMAT] for row in rows)
