"""Does periodic work for each partition that this pod owns, with no request to start it.

Run it as `worker.py DATABASE SIDECAR_ADMIN_ADDRESS`. SQLite stands in for a database that all the
pods share.
"""

import json
import sqlite3
import sys
import threading
import time
from urllib.request import urlopen

DATABASE, SIDECAR = sys.argv[1:]
epochs: dict[int, int] = {}  # By partition, for those that this pod owns.


def follow_sidecar() -> None:
    global epochs
    version = 0
    while True:
        try:
            # It answers when the list changes, when the lease ends, or after 30 s.
            with urlopen(f"http://{SIDECAR}/v1/partitions?after={version}", timeout=35) as response:
                answer = json.load(response)
            version = answer["version"]
            epochs = {term["partition"]: term["epoch"] for term in answer.get("owns", [])}
        except OSError:
            version, epochs = 0, {}
            time.sleep(1)


def work(db: sqlite3.Connection, partition: int, epoch: int) -> bool:
    """Returns False, and changes nothing, if a later owner has written."""
    cursor = db.execute(
        "INSERT INTO jobs VALUES (?, ?, 1) ON CONFLICT (part) DO UPDATE"
        " SET epoch = excluded.epoch, runs = runs + 1 WHERE epoch <= excluded.epoch",
        (partition, epoch),
    )
    return cursor.rowcount == 1


def main() -> None:
    threading.Thread(target=follow_sidecar, daemon=True).start()
    db = sqlite3.connect(DATABASE, isolation_level=None, timeout=30)
    db.execute("CREATE TABLE IF NOT EXISTS jobs (part INTEGER PRIMARY KEY, epoch, runs)")
    while True:
        for partition, epoch in epochs.items():
            outcome = "done" if work(db, partition, epoch) else "fenced off"
            print(f"partition {partition}, epoch {epoch}: {outcome}", flush=True)
        time.sleep(1)


main()
