"""Each data set, from a loopback server and from files put in place."""

import shutil
import socket
import threading
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

import numpy as np
import pytest
from helpers import dataset_layouts as layouts
from helpers.typed_inputs import check_typed_ogb, write_typed_ogb

from sigma_gnn import InputError, SigmaError, load_dataset, load_graph
from sigma_gnn.readers.datasets.catalog import DATASETS
from sigma_gnn.support import progress

# name: how to write its files, and the folder that they have in its archive
PUBLISHED = {
    "amazon-computers": (layouts.write_benchmark_npz, ""),
    "flickr": (layouts.write_graphsaint, ""),
    "reddit": (layouts.write_reddit, ""),
    "twitch": (layouts.write_twitch, ""),
    "ogbn-arxiv": (layouts.write_ogb, "arxiv/"),
    "ogbn-products": (partial(layouts.write_ogb, split="sales_ranking"), "products/"),
    "ogbn-mag": (write_typed_ogb, "mag/"),
    **{name: (partial(layouts.write_planetoid, name=name), None) for name in ("cora", "citeseer", "pubmed")},
}


class Handler(SimpleHTTPRequestHandler):
    def copyfile(self, source, output):
        self.server.served.append(self.path)
        super().copyfile(source, output)

    def log_message(self, *arguments):
        pass


@pytest.fixture(autouse=True)
def server(tmp_path, monkeypatch):
    """Stands in for every publisher, so that no test here can reach a real one."""
    (root := tmp_path / "published").mkdir()
    with ThreadingHTTPServer(("127.0.0.1", 0), partial(Handler, directory=root)) as server:
        server.root, server.served = root, []
        monkeypatch.setenv("SIGMA_GNN_MIRROR", f"http://127.0.0.1:{server.server_port}/")
        monkeypatch.setenv("no_proxy", "*")
        threading.Thread(target=server.serve_forever, args=(0.01,)).start()
        yield server
        server.shutdown()


@pytest.fixture
def data_dir(tmp_path):
    return tmp_path / "my data"


def publish(name, folder, target):
    write, inside = PUBLISHED[name]
    write(folder)
    if inside is None:
        shutil.copytree(folder, target, dirs_exist_ok=True)
    else:
        target.mkdir(parents=True, exist_ok=True)
        layouts.pack(folder, target / DATASETS[name].files[0], inside)


def check(name, graph):
    if name == "ogbn-mag":
        check_typed_ogb(graph)
    elif name == "twitch":
        layouts.check_edges(graph)
        np.testing.assert_array_equal(graph.vertex_data["label"], layouts.LABELS % 2)
    else:
        layouts.check_graph(graph, split=name != "amazon-computers")


def files_in(folder):
    return [path for path in folder.rglob("*") if path.is_file() and path.suffix != ".lock"]


def test_every_data_set_is_tested():
    assert PUBLISHED.keys() == DATASETS.keys()


@pytest.mark.parametrize("name", PUBLISHED)
def test_downloaded_once_with_progress(name, server, folder, data_dir, capsys):
    publish(name, folder, server.root)
    with progress.showing_progress():
        graphs = [load_dataset(name, data_dir) for _ in range(2)]
    for graph in graphs:
        assert graph.name == name
        check(name, graph)
    assert server.served == [f"/{file}" for file in DATASETS[name].files]
    assert sorted(files_in(data_dir)) == sorted(data_dir / name / file for file in DATASETS[name].files)
    assert f"downloading {DATASETS[name].files[0]}" in capsys.readouterr().err


@pytest.mark.parametrize("name", PUBLISHED)
def test_files_already_in_place_and_by_path(name, server, folder, data_dir):
    publish(name, folder, data_dir / "packed")
    shutil.copytree(folder, data_dir / "unpacked" / name)
    check(name, load_dataset(name, data_dir / "packed"))
    check(name, load_dataset(name, data_dir / "unpacked"))
    check(name, load_graph(folder))
    check(name, load_graph(data_dir / "packed" / DATASETS[name].files[0]))
    assert server.served == []


@pytest.mark.parametrize(
    ("name", "stem"),
    [
        ("reddit", "reddit"),
        ("flickr", "flickr"),
        ("citeseer", "citeseer"),
        ("amazon-computers", "amazon_co_buy_computer"),
    ],
)
def test_the_folders_that_dgl_unpacks_into(name, stem, server, folder, data_dir):
    PUBLISHED[name][0](folder)
    shutil.copytree(folder, data_dir / f"{stem}_69f818f5")
    (data_dir / f"{stem}_self_loop_0123abcd").mkdir()
    check(name, load_dataset(name, data_dir))
    check(name, load_dataset(name, data_dir / f"{stem}_69f818f5"))
    assert server.served == []


@pytest.mark.parametrize("name", ["flickr", "pubmed"])
def test_offline_it_says_which_file_to_put_where(name, folder, data_dir, monkeypatch):
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{deaf.getsockname()[1]}"
        monkeypatch.setenv("SIGMA_GNN_MIRROR", f"http://me:secret@{address}")
        with pytest.raises(SigmaError, match="cannot be reached") as caught:
            load_dataset(name, data_dir)
        message = str(caught.value)
        assert f"put it in {data_dir / name}," in message and "secret" not in message
        assert message.split("\n  ")[1:] == [f"http://{address}/{file}" for file in DATASETS[name].files]
        publish(name, folder, data_dir / name)
        check(name, load_dataset(name, data_dir))


def test_only_missing_files_are_fetched(server, folder, data_dir):
    publish("cora", folder, server.root)
    (server.root / "ind.cora.ally").unlink()
    with pytest.raises(SigmaError, match="answered 404"):
        load_dataset("cora", data_dir)
    shutil.copy(folder / "ind.cora.ally", server.root)
    check("cora", load_dataset("cora", data_dir))
    assert len(server.served) == 8


@pytest.mark.parametrize("name", ["flickr", "cora"])
def test_a_login_page_is_not_kept(name, server, data_dir):
    (server.root / DATASETS[name].files[0]).write_text("\n<html>Please log in</html>")
    with pytest.raises(SigmaError, match="something other than"):
        load_dataset(name, data_dir)
    assert files_in(data_dir) == []


def test_the_default_folder_and_other_spellings(folder, data_dir, monkeypatch):
    shutil.copytree(folder, data_dir / "ogbn_arxiv")
    layouts.write_ogb(data_dir / "ogbn_arxiv")
    monkeypatch.setenv("SIGMA_GNN_DATA", str(data_dir))
    check("ogbn-arxiv", load_dataset("OGBN_arxiv"))


@pytest.mark.parametrize(
    ("name", "message"),
    [("redit", "Did you mean 'reddit'"), (".", "use --graph"), ("cora:2", "takes no scale")],
)
def test_wrong_names(name, message):
    with pytest.raises(InputError, match=message):
        load_dataset(name)
