import ast
import graphlib
import sys
from pathlib import Path

ROOT = Path(__file__).parents[2]


def imports(package):
    """For each module of a package, the dotted names that it imports, inside functions too."""
    found = {}
    for path in package.rglob("*.py"):
        names = found[".".join(path.relative_to(package.parent).with_suffix("").parts)] = set()
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Import):
                names |= {alias.name for alias in node.names}
            elif isinstance(node, ast.ImportFrom):
                names |= {node.module, *(f"{node.module}.{alias.name}" for alias in node.names)}
    return found


KERNELS, PACKAGE = imports(ROOT / "kernels" / "sweep_kernels"), imports(ROOT / "sweep")


def test_the_kernels_need_only_numpy_and_numba_and_for_a_gpu_its_driver():
    driver = "sweep_kernels.gpu.cuda"
    found = KERNELS | {driver: {name for name in KERNELS[driver] if not name.startswith("cuda.")}}
    used = {name.split(".")[0] for names in found.values() for name in names}
    assert used - sys.stdlib_module_names == {"llvmlite", "numba", "numpy", "sweep_kernels"}


def test_one_folder_uses_numbas_private_parts():
    users = [module for module, names in KERNELS.items() if any("numba.core" in name for name in names)]
    assert {module.rpartition(".")[0] for module in users} == {"sweep_kernels.compiler.internals"}


def test_no_two_sub_packages_import_each_other():
    def layer(name):
        return ".".join(name.split(".")[:2])

    needs = {}
    for module, names in (KERNELS | PACKAGE).items():
        needs.setdefault(layer(module), set()).update(set(map(layer, names)) - {layer(module)})
    order = list(graphlib.TopologicalSorter(needs).static_order())
    assert order.index("sweep.model") < order.index("sweep.runner") < order.index("sweep.cli")


def test_the_runner_imports_nothing_from_the_top_of_the_package():
    """The top leads to `api`, which imports the runner."""
    modules = [module for module in PACKAGE if module.startswith("sweep.runner.")]
    assert modules
    assert [module for module in modules if PACKAGE[module] & {"sweep", "sweep.api"}] == []
