import os
import queue

import pytest

from sigma_gnn.training.cluster.channel import Channel


@pytest.fixture
def wire(tmp_path):
    """A channel that writes into `tmp_path/inbox`, the pipe that feeds it, and what it delivers."""
    reader, writer = os.pipe()
    delivered = queue.SimpleQueue()
    channel = Channel(os.fdopen(reader, "rb"), open(os.devnull, "wb"), tmp_path / "inbox", delivered.put)  # noqa: SIM115
    messages = iter(lambda: delivered.get(timeout=30), None)
    with os.fdopen(writer, "wb") as feed:
        yield feed, lambda: next(message for message in messages if message["type"] != "chunk")
    channel.close()


@pytest.mark.parametrize("size", [0, 1, 256 * 1024, 600_000])
def test_files_and_messages_arrive_in_order_despite_a_login_banner(tmp_path, wire, size):
    feed, receive = wire
    content = os.urandom(size)
    (tmp_path / "file").write_bytes(content)
    feed.write(b'Welcome!\n{"motd": 1}\n\xff no newline')
    sender = Channel(open(os.devnull, "rb"), feed, tmp_path, lambda message: None)  # noqa: SIM115
    sender.send_file(tmp_path / "file", "it's a/file")
    sender.send("note", text="two\nlines")
    assert receive() == {"type": "file", "name": "it's a/file"}
    assert receive() == {"type": "note", "text": "two\nlines"}
    sender.close()
    assert receive() == {"type": "closed"}
    assert (tmp_path / "inbox" / "it's a" / "file").read_bytes() == content


def test_a_file_cut_short_leaves_nothing(tmp_path, wire):
    feed, receive = wire
    feed.write(b'{"type": "chunk", "name": "f", "size": 3, "last": false}\nabc\n')
    feed.write(b'{"type": "chunk", "name": "f", "size": 3, "last": true}\nd')
    feed.close()
    assert receive() == {"type": "closed"}
    assert list((tmp_path / "inbox").iterdir()) == []
