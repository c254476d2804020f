// Node's http or http2 as a server or a client of the differential tests. README.md has the
// protocol.
const http = require("node:http");
const http2 = require("node:http2");
const readline = require("node:readline");
const { setTimeout: sleep } = require("node:timers/promises");

const QUIET_MILLISECONDS = 12000;
const [role, address, version] = process.argv.slice(2);
const [host, port] = address.split(":");

const report = (fields) => console.log(JSON.stringify(fields));

async function respond(request, response) {
  const id = request.headers["x-id"];
  const chunks = [];
  for await (const chunk of request) chunks.push(chunk);
  const body = Buffer.concat(chunks);
  const { method, url: target, httpVersion, headers } = request;
  if (target === "/hang") response.on("close", () => report({ id, cancelled: true }));
  report({ id, method, target, version: httpVersion, headers, length: body.length });

  const route = target.split("/");
  switch (route[1]) {
    case "status":
      return response.writeHead(Number(route[2])).end();
    case "large":
      return response.end("x".repeat(3000000));
    case "events":
      response.setHeader("content-type", "text/event-stream");
      for (const number of [0, 1, 2]) {
        response.write(`data: ${number}\n\n`);
        await sleep(50);
      }
      return response.end();
    case "quiet":
      // This blocks the one thread, as heavy work would.
      Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, QUIET_MILLISECONDS);
      return response.end();
    case "hang":
      return;
    case "broken":
      response.write("part");
      await sleep(50);
      return response.destroy(new Error("broken"));
    default:
      response.setHeader("set-cookie", ["a=1", "b=2"]);
      return response.end(body);
  }
}

let session;

// Returns the request to write to, and calls `onResponse` with a status, headers and a body.
function open({ method, target, headers }, signal, onResponse) {
  if (version === "http1") {
    headers = { ...headers, host: "service.test" };
    return http.request({ host, port, method, path: target, headers, signal }, (response) =>
      onResponse(response.statusCode, response.headers, response),
    );
  }
  if (!session || session.closed || session.destroyed) {
    session = http2.connect(`http://${address}`).on("error", () => {});
  }
  const pseudo = { ":method": method, ":path": target, ":authority": "service.test" };
  const stream = session.request({ ...pseudo, ...headers }, { signal });
  return stream.on("response", (head) => onResponse(head[":status"], head, stream));
}

function send(call, signal) {
  const id = call.headers["x-id"];
  let hasResponse = false;
  const request = open(call, signal, async (status, headers, body) => {
    hasResponse = true;
    const chunks = [];
    let whole = true;
    try {
      for await (const chunk of body) chunks.push(chunk);
    } catch {
      whole = false;
    }
    const received = Buffer.concat(chunks);
    const start = received.toString("utf8", 0, 40);
    report({ id, status, headers, length: received.length, start, whole });
  });
  request.on("error", () => {});
  request.on("close", () => hasResponse || report({ id, failed: true }));

  const body = "y".repeat(call.length ?? 0);
  if (call.chunked) request.write(body);
  request.end(call.chunked || !body ? undefined : body);
}

// Each call starts when its line is read. An empty object cancels those that are open.
async function makeCalls() {
  let cancellation = new AbortController();
  for await (const line of readline.createInterface({ input: process.stdin })) {
    const call = JSON.parse(line);
    if (call.method) {
      send(call, cancellation.signal);
    } else {
      cancellation.abort();
      cancellation = new AbortController();
    }
  }
}

if (role === "server") {
  (version === "http1" ? http : http2).createServer(respond).listen(port, host);
} else {
  makeCalls();
}
