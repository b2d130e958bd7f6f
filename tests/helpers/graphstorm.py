"""GraphStorm's own launcher and unpatched DGL, on two hosts that are namespaces of this machine."""

import json
import os
import re
import shlex
import shutil
import signal
import subprocess
from contextlib import suppress
from itertools import permutations

import numpy as np
import pyarrow as pa
from pyarrow import parquet

from helpers.harness import ROOT, wait_until

PYTHON_VARIABLE = "SIGMA_GNN_GRAPHSTORM_PYTHON"
SETTINGS = ROOT / "examples" / "graphstorm"
# conda-forge's DGL brings TensorFlow, which takes long to import.
_VARIABLES = {"DGLBACKEND": "pytorch", "USE_TF": "0"}
# Of CoDEx-M: educated at, employer, cast member, diplomatic relation. GraphStorm's servers fail on a rare
# relation, and one such as `occupation` says little about its sources.
FOUR_RELATIONS = ["P69", "P108", "P161", "P530"]


class GraphStorm:
    def __init__(self, hosts, folder):
        self._hosts, self._folder = hosts, folder
        (folder / "ips.txt").write_text("10.77.0.1\n10.77.0.2\n")
        # The launcher takes no options for ssh, and these hosts have keys of their own.
        ssh = shlex.join([shutil.which("ssh"), *hosts.cluster()["ssh_options"]])
        (folder / "ssh").write_text(f'#!/bin/sh\nexec {ssh} "$@"\n')
        (folder / "ssh").chmod(0o755)

    def python(self, *arguments):
        """Run GraphStorm's Python on the first host's network, and return all that it printed."""
        path = f"{self._folder}:{os.environ['PATH']}"
        with (self._folder / "last.log").open("w+") as log:
            process = subprocess.Popen(
                [*self._hosts.enter("alpha"), os.environ[PYTHON_VARIABLE], *arguments],
                env={**os.environ, "PATH": path, "PYTHONPATH": str(ROOT), **_VARIABLES},
                stdout=log,
                stderr=log,
                start_new_session=True,
            )
            read = (self._folder / "last.log").read_text
            try:
                # The launcher waits for ever on the others once one process has failed.
                wait_until(lambda: process.poll() is not None or "Traceback" in read(), "GraphStorm", 1800)
                assert process.poll() == 0, read()[-8000:]
            finally:
                with suppress(ProcessLookupError):
                    os.killpg(process.pid, signal.SIGKILL)
                process.wait()
        return read()

    def launch(self, task, config, settings, *flags):
        where = [
            "--workspace",
            self._folder,
            "--ip-config",
            self._folder / "ips.txt",
            "--part-config",
            config,
        ]
        processes = ["--num-trainers", "1", "--num-servers", "1", "--num-samplers", "0"]
        variables = ["--extra-envs", "GLOO_SOCKET_IFNAME=data", *map("=".join, _VARIABLES.items())]
        flags += ("--do-nid-remap", str("--inference" in flags))  # It takes seconds to find nothing to do.
        module = f"graphstorm.run.gs_{task}"
        return self.python("-m", module, *where, *processes, *variables, "--cf", SETTINGS / settings, *flags)


def link_flags():
    pairs = [pair for name in FOUR_RELATIONS for pair in permutations((name, f"{name}-rev"))]
    # Evaluation replaces sources too, which only the reverse relations teach.
    flags = ["--train-etype", *(f"entity,{name},entity" for name, _ in pairs)]
    flags += ["--eval-etype", *(f"entity,{name},entity" for name in FOUR_RELATIONS)]
    flags += ["--reverse-edge-types-map", *(f"entity,{name},{back},entity" for name, back in pairs)]
    flags += ["--exclude-training-targets", "True", "--num-negative-edges", "64", "--fanout", "10"]
    flags += ["--num-epochs", "10", "--batch-size", "2048", "--lr", "0.02", "--hidden-size", "64"]
    flags += ["--eval-batch-size", "32"]  # A batch shares its negatives, so few batches give a noisy score.
    return flags


def best_test_score(output, metric):
    return float(re.findall(rf"Best Test {metric}: ([\d.]+)", output)[-1])


def write_tables(folder, counts, edges, papers):
    """ACM as Parquet tables under text IDs. Returns the papers' IDs, our schema and `gconstruct`'s."""
    ids = {
        name: np.array([f"{name}-{7 * n % count}" for n in range(count)]) for name, count in counts.items()
    }
    ids["paper"] = np.array([f"paper-{11 * number % counts['paper']}" for number in range(counts["paper"])])
    split = np.select(
        [papers[f"{role}_mask"] for role in ("train", "val", "test")], ["train", "val", "test"], ""
    )
    vertices = {name: {"id": own} for name, own in ids.items()}
    # ACM's rows sum to 1. GraphStorm's ReLUs die on values so small, so each word counts 1.
    words = (papers["feat"] > 0).astype(np.float32)
    features = pa.FixedSizeListArray.from_arrays(words.ravel(), words.shape[1])
    vertices["paper"] |= {
        "feat": features,
        "label": papers["label"],
        "split": pa.array(split, mask=split == ""),
    }
    ours = {"version": 1, "name": "acm", "reverse": True, "vertices": {}, "edges": {}}
    theirs = {"version": "gconstruct-v0.1", "nodes": [], "edges": []}

    def table(name, columns):
        parquet.write_table(pa.table(columns), folder / f"{name}.parquet")
        return {"format": {"name": "parquet"}, "files": [str(folder / f"{name}.parquet")]}

    for name, columns in vertices.items():
        theirs["nodes"].append({"node_type": name, "node_id_col": "id", **table(name, columns)})
        ours["vertices"][name] = {"files": f"{name}.parquet", "id": "id"}
    for name, pairs in edges.items():
        source, relation, destination = name.split(":")
        if not relation.endswith("-rev"):
            files = table(relation, {"src": ids[source][pairs[:, 0]], "dst": ids[destination][pairs[:, 1]]})
            columns = {"source_id_col": "src", "dest_id_col": "dst"}
            theirs["edges"].append({"relation": name.split(":"), **columns, **files})
            ours["edges"][name] = f"{relation}.parquet"
    ours["vertices"]["paper"] |= {"features": "feat", "label": "label", "split": "split"}
    lists = {
        key: table(role, {"id": ids["paper"][split == role]})["files"][0]
        for key, role in (("train", "train"), ("valid", "val"), ("test", "test"))
    }
    label = {"label_col": "label", "task_type": "classification"}
    theirs["nodes"][list(vertices).index("paper")] |= {
        "features": [{"feature_col": "feat"}],
        "labels": [{**label, "custom_split_filenames": {**lists, "column": ["id"]}}],
    }
    (folder / "schema.yaml").write_text(json.dumps(ours))
    (folder / "gconstruct.json").write_text(json.dumps(theirs))
    return ids["paper"], folder / "schema.yaml", folder / "gconstruct.json"


def write_triples(folder, codex, relations):
    """Some of CoDEx's relations. Returns a folder of triples, and `gconstruct`'s settings."""
    roles = ("train", "valid", "test")
    triples = {role: np.loadtxt(codex / f"{role}.txt", str) for role in roles}
    triples = {role: rows[np.isin(rows[:, 1], relations)] for role, rows in triples.items()}
    (folder / "triples").mkdir()
    for role, rows in triples.items():
        np.savetxt(folder / "triples" / f"{role}.txt", rows, "%s", "\t")

    def table(name, **columns):
        parquet.write_table(pa.table(columns), folder / f"{name}.parquet")
        return str(folder / f"{name}.parquet")

    def edges(relation, name, source, destination):
        def of(title, rows):
            rows = rows[rows[:, 1] == relation]
            return table(f"{name}-{title}", src=rows[:, source], dst=rows[:, destination])

        split = {role: of(role, rows) for role, rows in triples.items()} | {"column": ["src", "dst"]}
        return {
            "relation": ["entity", name, "entity"],
            "format": {"name": "parquet"},
            "files": [of("all", every)],
            "source_id_col": "src",
            "dest_id_col": "dst",
            "labels": [{"task_type": "link_prediction", "custom_split_filenames": split}],
        }

    every = np.concatenate(list(triples.values()))
    entities = {"format": {"name": "parquet"}, "files": [table("entity", id=np.unique(every[:, [0, 2]]))]}
    settings = {
        "version": "gconstruct-v0.1",
        "nodes": [{"node_type": "entity", "node_id_col": "id", **entities}],
        # Its own reverse edges have no masks, so the held-out ones would carry messages.
        "edges": [
            edges(name, name + suffix, *ends)
            for name in relations
            for suffix, ends in (("", (0, 2)), ("-rev", (2, 0)))
        ],
    }
    (folder / "gconstruct.json").write_text(json.dumps(settings))
    return folder / "triples", folder / "gconstruct.json"
