"""The Python example, cut back to the contract of the first release.

It never sees `Ringway-Stamp` or `Ringway-Role`, and sends neither. Callers stamp their own writes,
in `X-Stamp`.
"""

import store


class Handler(store.Handler):
    def parse_request(self) -> bool:
        if not super().parse_request():
            return False
        del self.headers["Ringway-Role"]
        del self.headers["Ringway-Stamp"]
        if stamp := self.headers["X-Stamp"]:
            self.headers["Ringway-Stamp"] = stamp
        return True

    def send_header(self, keyword: str, value: str) -> None:
        super().send_header("X-Stamp" if keyword == "Ringway-Stamp" else keyword, value)


store.serve(Handler)
