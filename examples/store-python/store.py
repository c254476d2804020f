"""A replicated key-value store, by the contract in docs/handoff.md.

It serves PUT (or POST), DELETE and GET /kv/KEY. With `If-None-Match: *`, a write gets 412 if the
key has a value. Run it as `store.py FOLDER LISTEN_ADDRESS SIDECAR_ADMIN_ADDRESS`.
"""

import json
import signal
import sqlite3
import sys
import threading
import time
from http.client import HTTPConnection, HTTPException
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import Any, NamedTuple
from urllib.parse import unquote


class Record(NamedTuple):
    """A key's last write. The greater record wins: by stamp, and in a tie by value."""

    stamp: int = 0
    exists: bool = False  # A delete is kept too, or else a copy could bring the key back.
    value: str = ""  # In hexadecimal, so that it fits in JSON.


class Store:
    """The data. Hold `lock` to use it."""

    def __init__(self, folder: str) -> None:
        self.lock = threading.Lock()
        self.versions: dict[int, int] = {}  # The highest that wrote or copied each partition.
        self.db = sqlite3.connect(f"{folder}/store.db", check_same_thread=False)
        self.db.execute("PRAGMA journal_mode = WAL")
        self.db.execute("CREATE TABLE IF NOT EXISTS kv (part, key, record, UNIQUE (part, key))")

    def get(self, partition: int, key: str) -> Record:
        query = "SELECT record FROM kv WHERE part = ? AND key = ?"
        row = self.db.execute(query, (partition, key)).fetchone()
        return Record(*json.loads(row[0])) if row else Record()

    def export(self, partition: int) -> dict[str, Record]:
        rows = self.db.execute("SELECT key, record FROM kv WHERE part = ?", (partition,))
        return {key: Record(*json.loads(record)) for key, record in rows}

    def merge(self, partition: int, version: int, records: dict[str, Record]) -> None:
        self.versions[partition] = max(version, self.versions.get(partition, 0))
        with self.db:
            for key, record in records.items():
                if record > self.get(partition, key):
                    row = (partition, key, json.dumps(record))
                    self.db.execute("REPLACE INTO kv VALUES (?, ?, ?)", row)

    def drop(self, partition: int, version: int) -> None:
        if self.versions.get(partition, 0) <= version:  # A later version may have given it back.
            with self.db:
                self.db.execute("DELETE FROM kv WHERE part = ?", (partition,))


def fetch(address: str, path: str, headers: dict[str, str]) -> Any:
    """The JSON of a 200 response, or None."""
    connection = HTTPConnection(address, timeout=60)
    try:
        connection.request("GET", path, headers=headers)
        response = connection.getresponse()
        return json.load(response) if response.status == 200 else None
    except (OSError, HTTPException):
        return None
    finally:
        connection.close()


def copy(store: Store, ring_id: str, gain: dict[str, Any]) -> bool:
    """Merges a partition from every source. Catch-ups and refills arrive this way too."""
    partition, version = gain["partition"], gain["version"]
    headers = {"Ringway-Ring": ring_id, "Ringway-Handoff": str(version)}
    for source in gain["from"]:
        headers["Ringway-Member"] = source["name"]
        theirs = fetch(source["address"], f"/handoff/{partition}", headers)
        if theirs is None:
            return False
        with store.lock:
            store.merge(partition, version, {key: Record(*theirs[key]) for key in theirs})
    return True


def drop_released_partitions(store: Store, sidecar: str) -> None:
    version = 0
    while True:
        if answer := fetch(sidecar, f"/v1/partitions?after={version}", {}):
            version = answer["version"]
            with store.lock:
                for partition in answer["mayDrop"]:
                    store.drop(partition, version)
        else:
            time.sleep(0.2)


class Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True
    store: Store

    def route(self) -> None:
        if "Transfer-Encoding" in self.headers:
            return self.send_error(411)
        length = int(self.headers.get("Content-Length", 0))
        body = self.rfile.read(length)
        if len(body) < length:  # A newcomer's copy is cut short if the current members refuse it.
            self.close_connection = True
            return

        # A sidecar adds this header to every request, so a caller cannot reach /handoff.
        partition = self.headers["Ringway-Partition"]
        match self.command, self.path.partition("?")[0].split("/")[1:], partition:
            case "POST", ["handoff"], None:
                call = json.loads(body)
                copied = [gain for gain in call["gains"] if copy(self.store, call["id"], gain)]
                ready = [gain["partition"] for gain in copied]
                self.reply(200, json.dumps({"ready": ready}).encode())
            case "GET", ["handoff", number], None:
                with self.store.lock:
                    records = self.store.export(int(number))
                self.reply(200, json.dumps(records).encode())
            case "GET", ["kv", key], str():
                with self.store.lock:
                    record = self.store.get(int(partition), unquote(key, "latin-1"))
                self.reply(200 if record.exists else 404, bytes.fromhex(record.value), record.stamp)
            case _, ["kv", key], str():
                self.reply(self.write(int(partition), unquote(key, "latin-1"), body))
            case _:
                self.reply(404)

    do_GET = do_PUT = do_POST = do_DELETE = route

    def write(self, partition: int, key: str, body: bytes) -> int:
        # A sidecar of the first release sends no stamp.
        stamp = int(self.headers.get("Ringway-Stamp", time.time_ns()))
        record = Record(stamp) if self.command == "DELETE" else Record(stamp, True, body.hex())
        # The current members have tested an incoming write, against data that may not be here yet.
        is_incoming = self.headers["Ringway-Role"] == "incoming"
        must_be_new = self.headers["If-None-Match"] == "*" and not is_incoming
        with self.store.lock:
            current = self.store.get(partition, key)
            if must_be_new and (current.exists or stamp <= current.stamp):
                return 412
            self.store.merge(partition, int(self.headers["Ringway-Version"]), {key: record})
        return 204

    def reply(self, status: int, body: bytes = b"", stamp: int = 0) -> None:
        self.send_response_only(status)
        if stamp:  # `read: Quorum` compares replicas by this, so a deleted key's 404 needs it too.
            self.send_header("Ringway-Stamp", str(stamp))
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body)


def serve(handler: type[Handler], folder: str, listen: str, sidecar: str) -> None:
    # A container's first process ignores SIGTERM by default, and would sit out the grace period.
    signal.signal(signal.SIGTERM, lambda *_: sys.exit())
    store = handler.store = Store(folder)
    threading.Thread(target=drop_released_partitions, args=(store, sidecar), daemon=True).start()
    host, port = listen.split(":")
    ThreadingHTTPServer.request_queue_size = 128
    ThreadingHTTPServer((host, int(port)), handler).serve_forever()


if __name__ == "__main__":
    serve(Handler, *sys.argv[1:])
