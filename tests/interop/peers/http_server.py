"""Python's http.server for the differential tests: one thread, HTTP/1.0, and a backlog of 5."""

import json
import sys
import time
from http.server import BaseHTTPRequestHandler, HTTPServer

QUIET_SECONDS = 12


def report(**fields):
    print(json.dumps(fields), flush=True)


class Handler(BaseHTTPRequestHandler):
    def respond(self):
        call_id = self.headers["x-id"]
        body = self.rfile.read(int(self.headers.get("content-length", 0)))
        report(
            id=call_id,
            method=self.command,
            target=self.path,
            version=self.request_version,
            headers={name: self.headers.get_all(name) for name in self.headers},
            length=len(body),
        )

        route = self.path.split("/")
        if route[1] == "status":
            self.send(int(route[2]))
        elif route[1] == "large":
            self.send(200, b"x" * 3_000_000)
        elif route[1] == "events":
            self.send(200, headers=[("Content-Type", "text/event-stream")])
            for number in range(3):
                self.wfile.write(f"data: {number}\n\n".encode())
                time.sleep(0.05)
        elif route[1] == "quiet":
            time.sleep(QUIET_SECONDS)
            self.send(200)
        elif route[1] == "hang":
            self.rfile.read(1)
            report(id=call_id, cancelled=True)
        elif route[1] == "broken":
            self.send(200, b"part", [("Content-Length", "100")])
        else:
            self.send(200, body, [("Set-Cookie", "a=1"), ("Set-Cookie", "b=2")])

    def send(self, status, body=b"", headers=()):
        self.send_response(status)
        for name, value in headers:
            self.send_header(name, value)
        self.end_headers()
        if self.command != "HEAD":
            self.wfile.write(body)

    do_GET = do_HEAD = do_OPTIONS = do_POST = do_PUT = respond


if __name__ == "__main__":
    host, port = sys.argv[2].split(":")
    HTTPServer((host, int(port)), Handler).serve_forever()
