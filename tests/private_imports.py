"""Contracts that import-linter lacks: its patterns cannot match a leading underscore, and its
circles are those of whole folders."""

import graphlib

from importlinter import Contract, ContractCheck, output


class NoPrivateImports(Contract):
    """No package imports a module of another whose name, below the package, has an underscore."""

    def check(self, graph, verbose):
        crossing = sorted(
            (importer, imported)
            for importer in graph.modules
            for imported in graph.find_modules_directly_imported_by(importer)
            if importer.split(".")[:2] != imported.split(".")[:2]
            and any(part.startswith("_") for part in imported.split(".")[2:])
        )
        return ContractCheck(kept=not crossing, metadata={"crossing": crossing})

    def render_broken_contract(self, check):
        for importer, imported in check.metadata["crossing"]:
            output.print_error(f"{importer} imports {imported}; use its package's internal.py")


class NoCircles(Contract):
    """No module imports itself by way of others, even from within a function."""

    def check(self, graph, verbose):
        imports = {name: graph.find_modules_directly_imported_by(name) for name in graph.modules}
        try:
            graphlib.TopologicalSorter(imports).prepare()
        except graphlib.CycleError as error:
            return ContractCheck(kept=False, metadata={"circle": error.args[1]})
        return ContractCheck(kept=True)

    def render_broken_contract(self, check):
        output.print_error(" imports ".join(reversed(check.metadata["circle"])))
