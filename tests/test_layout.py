"""Imports point one way."""

import grimp

from experiments.__main__ import EXPERIMENTS

LAYERS = [  # from the top; those that share a layer may not import each other
    {"datasets", "metrics", "plot"},
    {"_compare"},
    {"_drawing"},
    {"_api"},
    {"_saving"},
    {"_cells"},
    {"_inputs"},
    {"_fit"},
    {"_clustering"},
    {"_maps"},
    {"_graph", "_basis", "_solve"},
    {"_search"},
    {"_core"},
    {"_loops"},
]


def test_a_folder_imports_only_from_those_below_it():
    package = "kernel_eigenmaps"
    graph = grimp.build_graph(package, cache_dir=None)
    assert graph.find_children(package) == {f"{package}.{n}" for names in LAYERS for n in names}
    assert graph.find_illegal_dependencies_for_layers(LAYERS, containers={package}) == set()
    assert graph.find_modules_that_directly_import(package) == set()


def test_every_module_of_the_experiments_is_a_command_or_a_helper():
    graph = grimp.build_graph("experiments", cache_dir=None)
    helpers = graph.find_descendants("experiments.helpers")
    commands = {f"experiments.{module}" for module, _ in EXPERIMENTS.values()}
    frame = {f"experiments{end}" for end in ("", ".__main__", ".helpers", ".papers", ".publish")}
    assert graph.modules == helpers | commands | frame
    assert not any(graph.find_modules_that_directly_import(command) for command in commands)
