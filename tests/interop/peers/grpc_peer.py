"""grpcio as a server or a client of the differential tests. README.md has the protocol."""

import json
import math
import signal
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import grpc

QUIET_SECONDS = 12
NO_DEADLINE_SECONDS = 1e9
OUTPUT = threading.Lock()


def report(**fields):
    with OUTPUT:
        print(json.dumps(fields), flush=True)


def as_lists(metadata):
    headers = {}
    for name, value in metadata or ():
        headers.setdefault(name, []).append(value)
    return headers


def respond(method, messages, context):
    headers = as_lists(context.invocation_metadata())
    call_id = headers["x-id"][0]
    seconds = context.time_remaining()
    minutes = math.ceil(seconds / 60) if seconds < NO_DEADLINE_SECONDS else 0
    report(id=call_id, method=method, headers=headers, minutes=minutes)

    ended = threading.Event()
    context.add_callback(ended.set)
    context.set_trailing_metadata([("x-trailer", "last")])
    name = method.rpartition("/")[2]
    if name == "Fail":
        context.abort(grpc.StatusCode.NOT_FOUND, "no such kéy: 100%")
    if name == "Unavailable":
        context.abort(grpc.StatusCode.UNAVAILABLE, "warming up")
    if name == "Quiet":
        time.sleep(QUIET_SECONDS)
    try:
        yield from messages
        if name == "QuietStream":
            time.sleep(QUIET_SECONDS)
    finally:
        if name == "Hang":
            ended.wait()
            report(id=call_id, cancelled=True)


class AnyMethod(grpc.GenericRpcHandler):
    def service(self, details):
        return grpc.stream_stream_rpc_method_handler(
            lambda messages, context: respond(details.method, messages, context)
        )


def serve(address):
    server = grpc.server(ThreadPoolExecutor(16), handlers=[AnyMethod()])
    server.add_insecure_port(address)
    server.start()
    signal.signal(signal.SIGTERM, lambda *_: server.stop(grace=60))
    server.wait_for_termination()


def bytes_value(length):
    """A google.protobuf.BytesValue of this many zeros."""
    prefix, rest = bytearray(b"\x0a"), length
    while rest >= 0x80:
        prefix.append(rest & 0x7F | 0x80)
        rest >>= 7
    return bytes([*prefix, rest]) + bytes(length)


def await_end(call_id, call):
    replies = []
    try:
        for reply in call:
            replies.append(len(reply))
            report(replyTo=call_id)
    except grpc.RpcError:
        pass
    report(
        id=call_id,
        code=call.code().value[0],
        message=call.details(),
        replies=replies,
        headers=as_lists(call.initial_metadata()),
        trailers=as_lists(call.trailing_metadata()),
    )


def make_calls(address):
    """Each call starts when its line is read. An empty object cancels those that are open."""
    channel = grpc.insecure_channel(address, [("grpc.default_authority", "service.test")])
    calls = []
    for wanted in map(json.loads, sys.stdin):
        if not wanted:
            for call in calls:
                call.cancel()
            continue
        call = channel.stream_stream(wanted["method"])(
            map(bytes_value, wanted["messages"]),
            timeout=wanted.get("seconds"),
            metadata=list(wanted["headers"].items()),
            wait_for_ready=True,
        )
        calls.append(call)
        threading.Thread(target=await_end, args=(wanted["headers"]["x-id"], call)).start()


if __name__ == "__main__":
    {"server": serve, "client": make_calls}[sys.argv[1]](sys.argv[2])
