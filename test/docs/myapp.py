#!/usr/bin/python3
"""The service of docs/raspberry-pi.md: a logger that knows nothing of onewrite.

It commits a row as it starts, and then as many as it is asked for on a socket.
Like some real ones, it moves a database that it cannot read aside.
"""
import os
import signal
import socket
import sqlite3
import sys

SCHEMA = """
    PRAGMA journal_mode = WAL;
    CREATE TABLE IF NOT EXISTS readings (sensor, value);
    CREATE INDEX IF NOT EXISTS by_sensor ON readings (sensor);
    CREATE INDEX IF NOT EXISTS by_value ON readings (value);
"""


def connect(path):
    db = sqlite3.connect(path, isolation_level=None)
    db.executescript(SCHEMA)
    return db


def log(db, count):
    for _ in range(count):
        db.execute("INSERT INTO readings VALUES (random() % 50, random())")
    return db.execute("SELECT count(*) FROM readings").fetchone()[0]


def serve(path):
    os.umask(0o027)
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))
    try:
        db = connect(path)
    except sqlite3.DatabaseError:
        os.rename(path, path + ".corrupt")
        db = connect(path)
    log(db, 1)
    server = socket.socket(socket.AF_UNIX)
    server.bind(f"\0myapp-{os.environ.get('HOSTNAME', 'myapp')}")
    server.listen()
    try:
        while True:
            with server.accept()[0] as client:
                client.send(b"%d" % log(db, int(client.recv(16))))
    finally:
        db.close()


def ask(count, name="myapp"):
    with socket.socket(socket.AF_UNIX) as client:
        client.connect(f"\0myapp-{name}")
        client.send(count.encode())
        print(int(client.recv(16)))


if sys.argv[1] == "--ask":
    ask(*sys.argv[2:])
else:
    serve(sys.argv[1])
