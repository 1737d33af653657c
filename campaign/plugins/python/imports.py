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
    """List every node of a Python file's syntax tree. Empty if it is no .py file, or does not parse."""
    tree = parse(content) if path.suffix == ".py" else None
    return list(ast.walk(tree)) if tree else []


def module_files(folder: Path, dotted: str) -> Iterator[Path]:
    """Yield the paths that a module with a dotted name, and each package above it, would have under `folder`.

    They need not exist.
    """
    for part in filter(None, dotted.split(".")):
        yield from (folder / f"{part}.py", folder / part / "__init__.py")
        folder /= part


def imported_beside(root: Path, path: Path, content: bytes) -> Iterator[Path]:
    """Yield the paths under `root` that the import statements of one Python file can refer to. They need not exist."""
    for node in _nodes(path, content):
        if isinstance(node, ast.Import):
            for alias in node.names:
                yield from module_files(root, alias.name)
        elif isinstance(node, ast.ImportFrom) and node.level <= len(path.relative_to(root).parts):
            for alias in node.names:
                base = path.parents[node.level - 1] if node.level else root
                yield from module_files(base, f"{node.module or ''}.{alias.name}")


def package_needed(folder: Path, files: Mapping[str, bytes]) -> Path | None:
    """Return the folder of the outermost package around a user's files, if they import from that package.

    `files` are named relative to `folder`. Return None if they can run as plain scripts.
    """
    folder = absolute(folder)
    top = folder
    while (top / "__init__.py").is_file() and (top.parent / "__init__.py").is_file():
        top = top.parent
    is_package = (top / "__init__.py").is_file()

    levels_up = 0  # how far the imports reach: 1 is `folder` as a package, 2 its parent, and so on
    for name, content in files.items():
        nodes = _nodes(Path(name), content)
        depth = len(Path(name).parts) - 1
        for node in nodes:
            if isinstance(node, ast.ImportFrom):
                levels_up = max(levels_up, node.level - depth)
        imports_top = top.name in _top_level_imports(nodes) and not any(
            map(Path.is_file, module_files(folder, top.name))
        )
        if is_package and (imports_top or b"__package__" in content):
            levels_up = max(levels_up, 1)
    if not 0 < levels_up < len(folder.parts):
        return None
    reached_by_imports = [folder, *folder.parents][levels_up - 1]
    return min(top, reached_by_imports, key=lambda path: len(path.parts))


def modules_of(package: Path) -> Iterator[Path]:
    """Yield the source files of a package and its subpackages."""
    yield from sorted(package.glob("*.py"))
    for marker in sorted(package.glob("*/__init__.py")):
        yield from modules_of(marker.parent)


def imported_from_elsewhere(
    files: Mapping[str, bytes], installed: str = "", own: Iterable[Path] = ()
) -> dict[Path, bytes]:
    """Read the files of the user's own packages that their code imports, directly or not, from other folders.

    The code is in `files`, or in the package of the module named `installed`. Packages from a package index are left
    out. But `own` may list files that another machine has found to be the user's own, and their packages are read
    wherever they came from.
    """
    own_names: set[str] = set()
    for path in own:
        own_names.update(part.partition(".")[0] for part in path.parts)
    top = installed.partition(".")[0]
    beside = {Path(name).parts[0].removesuffix(".py") for name in files if name.endswith(".py")}
    known = {*NEVER_THE_USERS, top, *beside}
    sources = {Path(name): content for name, content in files.items()}
    if top:
        for spec in _find_own_packages(top, [], is_own=bool(own_names)):
            sources |= {path: path.read_bytes() for path in package_files(spec, (".py",))}
    added_folders = []
    for path, content in sources.items():
        added_folders += _added_to_path(path, content)

    def needs(path: Path, content: bytes) -> Iterator[Path]:
        added_folders.extend(_added_to_path(path, content))
        new = set(_top_level_imports(_nodes(path, content))) - known
        known.update(new)
        for name in sorted(new):
            for spec in _find_own_packages(name, added_folders, is_own=name in own_names):
                yield from package_files(spec, (".py", *COMPILED_MODULE_SUFFIXES))

    return reached(sources, needs)


def _added_to_path(path: Path, content: bytes) -> list[Path]:
    """Guess the folders that a Python file adds to sys.path.

    If the file mentions sys.path, these are all its string constants that are the full path of an existing folder.
    """
    nodes = _nodes(path, content) if b"sys.path" in content else []
    return named_folders(node.value for node in nodes if isinstance(node, ast.Constant) and isinstance(node.value, str))


def _top_level_imports(nodes: Iterable[ast.AST]) -> Iterator[str]:
    """Yield the top-level package of each absolute import among syntax nodes, such as "a" for `import a.b`."""
    for node in nodes:
        if isinstance(node, ast.Import):
            yield from (alias.name.partition(".")[0] for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and node.module and not node.level:
            yield node.module.partition(".")[0]


def _find_own_packages(name: str, added_folders: list[Path], *, is_own: bool) -> Iterator[ModuleSpec]:
    """Yield the import specs of the packages called `name` that are not from a package index, without running them.

    `added_folders` are searched as well as sys.path. With `is_own`, a package counts wherever it came from.
    """
    if added := PathFinder.find_spec(name, [str(folder) for folder in added_folders]):
        yield added
    with suppress(ImportError, ValueError):  # a module in memory may have no spec
        if spec := importlib.util.find_spec(name):
            places = spec.submodule_search_locations or [spec.origin or ""]
            if is_own or not all(map(is_installed, places)) or _was_installed_by_path(name):
                yield spec


def _was_installed_by_path(name: str) -> bool:
    """Tell whether the top-level package `name` was installed from a folder or a URL, as by `pip install .`.

    Such a distribution has a direct_url.json. Conda's packages have one too, and do not count.
    """
    for package in importlib.metadata.distributions():
        by_path = package.read_text("direct_url.json") and "conda" not in (package.read_text("INSTALLER") or "")
        if by_path and any(file.parts[0].partition(".")[0] == name for file in package.files or ()):
            return True
    return False
