"""Buckets in several regions. SeaweedFS has none, so a server on loopback refuses as Amazon does."""

import re
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from sigma_gnn.support.remote.paths import as_path

REGIONS = {"near": "us-east-1", "far": "eu-west-1"}


class Regional(BaseHTTPRequestHandler):
    def do_HEAD(self):
        region = REGIONS[self.path.split("/")[1]]
        signed_for = re.search(r"/([\w-]+)/s3/", self.headers["Authorization"])[1]
        self.server.asked.append((self.path, signed_for == region))
        self.send_response(200 if signed_for == region else 301)
        self.send_header("x-amz-bucket-region", region)
        self.send_header("Content-Length", "7" if signed_for == region else "0")
        self.end_headers()


def test_each_bucket_is_asked_in_its_own_region(monkeypatch):
    with ThreadingHTTPServer(("127.0.0.1", 0), Regional) as server:
        server.asked = []
        threading.Thread(target=server.serve_forever, daemon=True).start()
        monkeypatch.delenv("AWS_ENDPOINT_URL_S3", raising=False)
        monkeypatch.setenv("AWS_ENDPOINT_URL", f"http://127.0.0.1:{server.server_port}")
        monkeypatch.setenv("AWS_REGION", REGIONS["near"])
        monkeypatch.setenv("AWS_EC2_METADATA_DISABLED", "true")
        for name in ("AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY"):
            monkeypatch.setenv(name, "made-up")
        try:
            sizes = [as_path(f"s3://{bucket}/edges.csv").stat().st_size for bucket in [*REGIONS] * 2]
        finally:
            server.shutdown()
    assert sizes == [7] * 4
    assert [fits for path, fits in server.asked if path.endswith(".csv")] == [True] * 4
