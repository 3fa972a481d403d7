"""Runs a module's unit tests, and writes a line for each to ./verdicts.

./status tells what kind of database this interpreter makes afterwards.
"""
import importlib
import sqlite3
import sys
import unittest


class Result(unittest.TextTestResult):
    passed = []

    def addSuccess(self, test):
        super().addSuccess(test)
        self.passed.append((test, ""))


module = importlib.import_module(sys.argv[1])
if module.__name__ == "apsw.tests":
    module.setup()
suite = unittest.defaultTestLoader.loadTestsFromModule(module)
result = unittest.TextTestRunner(resultclass=Result).run(suite)
with open("verdicts", "w") as out:
    for verdict, tests in [
        ("ok", result.passed),
        ("skipped", result.skipped),
        ("failed", result.failures + result.errors),
    ]:
        for test, _ in tests:
            print(test.id(), verdict, file=out)

row = sqlite3.connect("probe.db").execute("PRAGMA onewrite_status").fetchone()
with open("status", "w") as out:
    print(row[0] if row else "stock", file=out)
