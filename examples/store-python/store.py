"""A replicated key-value store, by the contract in docs/handoff.md.

It serves PUT (or POST), DELETE and GET /kv/KEY. With `If-None-Match: *`, a write gets 412 if the
key has a value. Run it as `store.py FOLDER LISTEN_ADDRESS SIDECAR_ADMIN_ADDRESS`.
"""

import json
import os
import signal
import sqlite3
import sys
import threading
import time
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import closing
from http.client import HTTPConnection, HTTPException
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import Any
from urllib.parse import unquote

FOLDER, LISTEN, SIDECAR = sys.argv[1:]
lock = threading.RLock()  # For the database and both dictionaries.
db = sqlite3.connect(f"{FOLDER}/store.db", check_same_thread=False)
db.execute("PRAGMA journal_mode = WAL")
# A delete is kept as a row that is not live, or else a copy could bring the key back.
db.execute("CREATE TABLE IF NOT EXISTS kv (part, key, stamp, live, hex, UNIQUE (part, key))")
versions: dict[int, int] = {}  # The highest that wrote or copied each partition.
copies: dict[tuple[str, int, int], Future[None]] = {}  # By ring id, partition and version.
copiers = ThreadPoolExecutor(max_workers=4)


def get(partition: int, key: str) -> Any:
    query = "SELECT stamp, live, hex FROM kv WHERE part = ? AND key = ?"
    with lock:
        return db.execute(query, (partition, key)).fetchone() or (0, False, "")


def merge(partition: int, version: int, rows: list[Any]) -> None:
    """The greater record wins: by stamp, and in a tie by value."""
    with lock, db:
        versions[partition] = max(version, versions.get(partition, 0))
        for key, *record in rows:
            if tuple(record) > get(partition, key):
                db.execute("REPLACE INTO kv VALUES (?, ?, ?, ?, ?)", (partition, key, *record))


def fetch(address: str, path: str, headers: dict[str, str]) -> Any:
    with closing(HTTPConnection(address, timeout=60)) as connection:
        connection.request("GET", path, headers=headers)
        response = connection.getresponse()
        if response.status != 200:
            raise HTTPException(f"{address} answered {response.status}")
        return json.load(response)


def copy(ring_id: str, partition: int, version: int, sources: list[Any]) -> None:
    """Merges a partition from every source. Catch-ups and refills arrive this way too."""
    headers = {"Ringway-Ring": ring_id, "Ringway-Handoff": str(version)}
    for source in sources:
        headers["Ringway-Member"] = source["name"]
        merge(partition, version, fetch(source["address"], f"/handoff/{partition}", headers))


def copy_gains(call: Any) -> list[int]:
    """Returns the partitions that are ready. The others go on, and the operator asks again."""
    asked = {}
    with lock:
        for gain in call["gains"]:
            name = (call["id"], gain["partition"], gain["version"])
            if name in copies and copies[name].done() and copies[name].exception():
                print(f"cannot copy {name}: {copies.pop(name).exception()}", file=sys.stderr)
            if name not in copies:
                copies[name] = copiers.submit(copy, *name, gain["from"])
            asked[copies[name]] = gain["partition"]
    ended = wait(asked, timeout=2).done
    return sorted(asked[future] for future in ended if not future.exception())


def drop_released_partitions() -> None:
    version = 0
    while True:
        try:
            answer = fetch(SIDECAR, f"/v1/partitions?after={version}", {})
            with lock, db:
                for partition in answer["mayDrop"]:
                    # A later version may have given it back.
                    if versions.get(partition, 0) <= answer["version"]:
                        db.execute("DELETE FROM kv WHERE part = ?", (partition,))
            version = answer["version"]
        except (OSError, HTTPException, ValueError, sqlite3.Error) as error:
            print(f"cannot drop released partitions: {error}", file=sys.stderr)
        time.sleep(0.2)


class Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True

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
                self.reply(200, json.dumps({"ready": copy_gains(json.loads(body))}).encode())
            case "GET", ["handoff", number], None:
                query = "SELECT key, stamp, live, hex FROM kv WHERE part = ?"
                with lock:
                    rows = db.execute(query, (int(number),)).fetchall()
                self.reply(200, json.dumps(rows).encode())
            case "GET", ["kv", key], str():
                stamp, live, value = get(int(partition), unquote(key, "latin-1"))
                self.reply(200 if live else 404, bytes.fromhex(value if live else ""), stamp)
            case _, ["kv", key], str():
                self.reply(self.write(int(partition), unquote(key, "latin-1"), body))
            case _:
                self.reply(404)

    do_GET = do_PUT = do_POST = do_DELETE = route

    def write(self, partition: int, key: str, body: bytes) -> int:
        stamp = int(self.headers.get("Ringway-Stamp", time.time_ns()))  # Old sidecars send none.
        row = (key, stamp, self.command != "DELETE", body.hex())
        # The current members have tested an incoming write, against data that may not be here yet.
        is_incoming = self.headers["Ringway-Role"] == "incoming"
        must_be_new = self.headers["If-None-Match"] == "*" and not is_incoming
        with lock:
            current_stamp, live, _ = get(partition, key)
            if must_be_new and (live or stamp <= current_stamp):
                return 412
            merge(partition, int(self.headers["Ringway-Version"]), [row])
        return 204

    def reply(self, status: int, body: bytes = b"", stamp: int = 0) -> None:
        self.send_response_only(status)
        if stamp:  # `read: Quorum` compares replicas by this, so a deleted key's 404 needs it too.
            self.send_header("Ringway-Stamp", str(stamp))
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body)


def serve(handler: type[Handler]) -> None:
    # A container's first process ignores SIGTERM by default, and `sys.exit` would wait for copies.
    signal.signal(signal.SIGTERM, lambda *_: os._exit(0))
    threading.Thread(target=drop_released_partitions, daemon=True).start()
    host, port = LISTEN.split(":")
    ThreadingHTTPServer.request_queue_size = 128
    ThreadingHTTPServer((host, int(port)), handler).serve_forever()


if __name__ == "__main__":
    serve(Handler)
