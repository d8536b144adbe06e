"""Web servers of the tests' own, on loopback: one for files, and a gateway that lies."""

import http.client
import json
import ssl
import threading
from functools import partial
from http.server import BaseHTTPRequestHandler, SimpleHTTPRequestHandler, ThreadingHTTPServer


class _Files(SimpleHTTPRequestHandler):
    def log_message(self, *_):
        pass


def pass_on(host, method, path, body):
    """Send a request to the true gateway behind a lying one, and give the status and the reply."""
    upstream = http.client.HTTPSConnection(host.upstream, context=host.trust)
    upstream.request(method, path, body or None)
    response = upstream.getresponse()
    status, reply = response.status, response.read()
    upstream.close()
    return status, reply


class _Relay(BaseHTTPRequestHandler):
    log_message = _Files.log_message

    def relay(self):
        host, part = self.server, self.path.rpartition("/")[2]
        body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        if part == "submissions":
            host.posted.append(json.loads(body))
        if host.blocks.get(part):
            status, told = host.blocks[part].pop(0)
            self.answer(status, json.dumps(told).encode())
            return
        status, reply = pass_on(host, self.command, self.path, body)
        if lie := (host.habits | host.lies).get(part):
            told = lie(json.loads(reply))
            status, told = told if isinstance(told, tuple) else (200, told)
            reply = (told if isinstance(told, str) else json.dumps(told)).encode()
        self.answer(status, reply)

    do_GET = do_POST = relay

    def do_OPTIONS(self):
        self.answer(204, b"")

    def answer(self, status, reply):
        self.send_response(status)
        self.send_header("Access-Control-Allow-Origin", "*")
        self.send_header("Access-Control-Allow-Headers", "Content-Type")
        self.send_header("Content-Length", len(reply))
        self.end_headers()
        self.wfile.write(reply)


class Host(ThreadingHTTPServer):
    def __init__(self, handler, certificate):
        super().__init__(("127.0.0.1", 0), handler)
        self.url = f"{'https' if certificate else 'http'}://127.0.0.1:{self.server_port}"
        if certificate:
            context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
            context.load_cert_chain(certificate)
            lazily = {"server_side": True, "do_handshake_on_connect": False}
            self.socket = context.wrap_socket(self.socket, **lazily)
        threading.Thread(target=self.serve_forever, args=[0.1], daemon=True).start()

    def handle_error(self, *_):
        """A browser drops connections as it likes."""

    def __exit__(self, *_):
        self.shutdown()
        self.server_close()


def file_host(folder, certificate=None):
    return Host(partial(_Files, directory=folder), certificate)


def lying_gateway(market, certificate):
    """Passes requests on to the market's gateway.

    `lies` maps a path's last part to a function from the true reply to a document, to a text, or to
    a status and either. `habits` are lies too. `posted` has the submissions. `blocks` maps a last
    part to a list of statuses and documents, which each answer one request in its place.
    """
    host = Host(_Relay, certificate)
    host.upstream, host.lies, host.posted = market.gateway.removeprefix("https://"), {}, []
    host.habits, host.blocks = {}, {}
    host.trust = ssl.create_default_context(cadata=market.authority)
    return host
