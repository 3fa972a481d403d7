"""Usage: apsw_shim.py LIBRARY

Random work through a pass-through VFS written with apsw, on the stock VFS and on onewrite."""
import os
import random
import sys
import tempfile

import apsw


class Shim(apsw.VFS):
    def __init__(self, below):
        self.below = below
        super().__init__("apsw-" + below, below)

    def xOpen(self, name, flags):
        return apsw.VFSFile(self.below, name, flags)


def answer(connection, statement):
    try:
        return list(connection.cursor().execute(statement))
    except apsw.Error as error:
        return type(error).__name__


def work(below, mode):
    """Returns the answers, and the files that there were while the connections were open."""
    rng = random.Random(1)
    with tempfile.TemporaryDirectory() as folder:
        path = os.path.join(folder, "test.db")
        connections = [apsw.Connection(path, vfs="apsw-" + below) for _ in range(3)]
        answers = [answer(connections[0], f"PRAGMA journal_mode={mode}; CREATE TABLE t(k, v)")]
        for step in range(600):
            statement = rng.choice([
                f"INSERT INTO t VALUES({step}, zeroblob({rng.randrange(9000)}))",
                f"UPDATE t SET k = k + 1 WHERE rowid % 3 = {step % 3}",
                "SELECT count(*), sum(k), sum(length(v)) FROM t",
                "BEGIN", "COMMIT", "COMMIT", "ROLLBACK", "PRAGMA wal_checkpoint"])
            answers.append(answer(rng.choice(connections), statement))
        files = os.listdir(folder)
        for connection in connections:
            connection.close()
        last = apsw.Connection(path, vfs=below)
        answers.append(answer(last, "SELECT count(*) > 10 FROM t; PRAGMA integrity_check"))
        last.close()
        return answers, files


def fault(mode):
    stock, _ = work("unix", mode)
    ours, files = work("onewrite", mode)
    if stock[-1] != [(1,), ("ok",)]:
        return f"the stock VFS ends with {stock[-1]}"
    for step, (got, wanted) in enumerate(zip(ours, stock)):
        if got != wanted:
            return f"step {step} gives {got}, but on the stock VFS {wanted}"
    return None if files == ["test.db"] else f"there are side files: {files}"


def main():
    loader = apsw.Connection(":memory:")
    loader.enableloadextension(True)
    loader.loadextension(sys.argv[1])
    shims = [Shim("unix"), Shim("onewrite")]
    faults = {mode: fault(mode) for mode in ("delete", "wal")}
    for mode, why in faults.items():
        print(f"not ok apsw/{mode}: {why}" if why else f"ok apsw/{mode}")
    for shim in shims:
        shim.unregister()
    return any(faults.values())


sys.exit(main())
