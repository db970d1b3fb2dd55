"""An HTTP relay on loopback that fails on request."""

import http.client
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer


@contextmanager
def relay_to(port):
    """Pass requests on. `fault(path)` may return "busy", "down" or "answer lost"."""

    class Handler(BaseHTTPRequestHandler):
        def forward(self):
            relay.paths.append(self.path)
            if "Authorization" not in self.headers:
                relay.anonymous.append(self.path)
            body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
            fault, status, content = relay.fault(self.path), 503, b"busy"
            if fault in (None, "answer lost"):
                upstream = http.client.HTTPConnection("127.0.0.1", port)
                upstream.request(self.command, self.path, body, dict(self.headers))
                reply = upstream.getresponse()
                status, content = reply.status, reply.read()
                upstream.close()
            if fault in (None, "busy", "refused"):
                self.send_response(400 if fault == "refused" else status)
                self.send_header("Content-Length", str(len(content)))
                self.end_headers()
                self.wfile.write(content)

        do_GET = do_POST = do_PUT = do_DELETE = forward

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as relay:
        relay.fault, relay.paths, relay.anonymous = lambda _: None, [], []
        relay.uri = f"http://127.0.0.1:{relay.server_port}"
        threading.Thread(target=relay.serve_forever, args=[0.01], daemon=True).start()
        yield relay
        relay.shutdown()
