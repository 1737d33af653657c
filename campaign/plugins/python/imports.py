"""What a user's Python code imports, read from its text."""

import ast
import importlib.metadata
import importlib.util
import warnings
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from importlib.machinery import ModuleSpec, PathFinder
from pathlib import Path

from campaign.plugins.files import named_folders, reached
from campaign.plugins.paths import absolute
from campaign.plugins.python.importing import COMPILED_MODULE_SUFFIXES, NEVER_THE_USERS, is_installed, package_files


def parse(source: bytes) -> ast.Module | None:
    """Parse Python source. Return None for a syntax error, which the run reports later."""
    try:
        with warnings.catch_warnings(action="ignore"):
            return ast.parse(source)
    except (SyntaxError, ValueError, RecursionError):
        return None


def _nodes(path: Path, content: bytes) -> list[ast.AST]:
    tree = parse(content) if path.suffix == ".py" else None
    return list(ast.walk(tree)) if tree else []


def module_files(folder: Path, dotted: str) -> Iterator[Path]:
    """Yield the paths that the module, and each package above it, would have in this folder."""
    for part in filter(None, dotted.split(".")):
        yield from (folder / f"{part}.py", folder / part / "__init__.py")
        folder /= part


def imported_beside(root: Path, path: Path, content: bytes) -> Iterator[Path]:
    """The files under `root` that this file's imports can mean."""
    for node in _nodes(path, content):
        if isinstance(node, ast.Import):
            for alias in node.names:
                yield from module_files(root, alias.name)
        elif isinstance(node, ast.ImportFrom) and node.level <= len(path.relative_to(root).parts):
            for alias in node.names:
                base = path.parents[node.level - 1] if node.level else root
                yield from module_files(base, f"{node.module or ''}.{alias.name}")


def package_needed(folder: Path, files: Mapping[str, bytes]) -> Path | None:
    """Find the outermost package around these files of `folder`, if they import from it. Others run as scripts."""
    top = folder = absolute(folder)
    while (top / "__init__.py").is_file() and (top.parent / "__init__.py").is_file():
        top = top.parent
    is_package, levels = (top / "__init__.py").is_file(), [0]
    for name, content in files.items():
        nodes, depth = _nodes(Path(name), content), len(Path(name).parts) - 1
        levels += [node.level - depth for node in nodes if isinstance(node, ast.ImportFrom)]
        by_name = top.name in _top_level_imports(nodes) and not any(map(Path.is_file, module_files(folder, top.name)))
        if is_package and (by_name or b"__package__" in content):
            levels.append(1)
    if not 0 < max(levels) < len(folder.parts):
        return None
    return min(top, [folder, *folder.parents][max(levels) - 1], key=lambda path: len(path.parts))


def modules_of(package: Path) -> Iterator[Path]:
    """Yield the source files of a package and its subpackages."""
    yield from sorted(package.glob("*.py"))
    for marker in sorted(package.glob("*/__init__.py")):
        yield from modules_of(marker.parent)


def imported_from_elsewhere(
    files: Mapping[str, bytes], installed: str = "", own: Iterable[Path] = ()
) -> dict[Path, bytes]:
    """Read each of the user's own packages that these files, or an installed module's package, import.

    A package with files in `own`, which another machine has found, counts however it is installed here.
    """
    own_names = {part.partition(".")[0] for path in own for part in path.parts}
    top = installed.partition(".")[0]
    beside = {Path(name).parts[0].removesuffix(".py") for name in files if name.endswith(".py")}
    known = {*NEVER_THE_USERS, top, *beside}
    sources = {Path(name): content for name, content in files.items()}
    for spec in _own_packages(top, [], is_own=bool(own_names)) if top else ():
        sources |= {path: path.read_bytes() for path in package_files(spec, (".py",))}
    added_folders = [folder for source in sources.items() for folder in _added_to_path(*source)]

    def needs(path: Path, content: bytes) -> Iterator[Path]:
        added_folders.extend(_added_to_path(path, content))
        new = set(_top_level_imports(_nodes(path, content))) - known
        known.update(new)
        for name in sorted(new):
            for spec in _own_packages(name, added_folders, is_own=name in own_names):
                yield from package_files(spec, (".py", *COMPILED_MODULE_SUFFIXES))

    return reached(sources, needs)


def _added_to_path(path: Path, content: bytes) -> list[Path]:
    """List the folders that a file names by a full path, if it mentions sys.path."""
    nodes = _nodes(path, content) if b"sys.path" in content else []
    return named_folders(node.value for node in nodes if isinstance(node, ast.Constant) and isinstance(node.value, str))


def _top_level_imports(nodes: Iterable[ast.AST]) -> Iterator[str]:
    for node in nodes:
        if isinstance(node, ast.Import):
            yield from (alias.name.partition(".")[0] for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and node.module and not node.level:
            yield node.module.partition(".")[0]


def _own_packages(name: str, added_folders: list[Path], *, is_own: bool) -> Iterator[ModuleSpec]:
    """Find the packages of this name that did not come from a package index. None of their code is run."""
    if added := PathFinder.find_spec(name, [str(folder) for folder in added_folders]):
        yield added
    with suppress(ImportError, ValueError):  # a module in memory may have no spec
        if spec := importlib.util.find_spec(name):
            places = spec.submodule_search_locations or [spec.origin or ""]
            if is_own or not all(map(is_installed, places)) or _was_installed_by_path(name):
                yield spec


def _was_installed_by_path(name: str) -> bool:
    """Detect `pip install .` by its direct_url.json. Conda's packages have one too, and do not count."""
    for package in importlib.metadata.distributions():
        by_path = package.read_text("direct_url.json") and "conda" not in (package.read_text("INSTALLER") or "")
        if by_path and any(file.parts[0].partition(".")[0] == name for file in package.files or ()):
            return True
    return False
