"""A folder served over HTTP, on loopback."""

import threading
from contextlib import contextmanager
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer


class Listing(SimpleHTTPRequestHandler):
    def log_message(self, *words):
        pass


class Unlisted(Listing):
    def list_directory(self, path):
        self.send_error(404)


class Secretive(Unlisted):
    """As S3 is to someone who may not list it, and with no sizes, as behind a proxy that compresses."""

    def send_error(self, code, message=None):
        super().send_error(403)

    def send_header(self, keyword, value):
        if keyword != "Content-Length":
            super().send_header(keyword, value)


class Failing(Unlisted):
    """It has a store's coordinates, and fails on its results."""

    def do_GET(self):
        return self.send_error(500) if "/regime/c" in self.path else super().do_GET()


class Server(ThreadingHTTPServer):
    request_queue_size = 64


@contextmanager
def serving(folder, handler=Unlisted):
    """Gives the host and port."""
    with Server(("127.0.0.1", 0), partial(handler, directory=folder)) as server:
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        try:
            yield "{}:{}".format(*server.server_address)
        finally:
            server.shutdown()
