from graphlib import TopologicalSorter

import pytest


def test_no_modules_import_each_other():
    """Imports inside functions and for type checking count too. The top package's are lazy, by name."""
    imports = pytest.importorskip("grimp").build_graph("sigma_gnn", cache_dir=None)
    needs = {name: imports.find_modules_directly_imported_by(name) for name in imports.modules}
    assert len(list(TopologicalSorter(needs | {"sigma_gnn": set()}).static_order())) == len(needs)
