"""Adds a row to the container named on the command line."""
import sqlite3
import sys
from contextlib import closing
from pathlib import Path


def load_onewrite() -> None:
    """The VFS outlives the connection that loads it."""
    with closing(sqlite3.connect(":memory:")) as loader:
        loader.enable_load_extension(True)
        loader.load_extension("libonewrite")


def main(path: Path) -> None:
    load_onewrite()
    uri = path.absolute().as_uri() + "?vfs=onewrite"
    with closing(sqlite3.connect(uri, uri=True)) as db:
        with db:
            db.execute("CREATE TABLE IF NOT EXISTS readings"
                       " (source TEXT, celsius REAL)")
            db.execute("INSERT INTO readings VALUES (?, ?)", ("python", 21.5))
        print(db.execute("PRAGMA onewrite_status").fetchone()[0])
        print(db.execute("SELECT count(*) FROM readings").fetchone()[0])


if __name__ == "__main__":
    main(Path(sys.argv[1] if len(sys.argv) > 1 else "app.db"))
