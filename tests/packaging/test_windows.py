"""Importing a module, as pytest does to collect it, must need nothing that Windows lacks."""

import ast
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
POSIX_MODULES = {"fcntl", "grp", "posix", "pty", "pwd", "resource", "syslog", "termios", "tty"}
POSIX_NAMES = {
    "signal": "SIGALRM SIGCHLD SIGCONT SIGHUP SIGKILL SIGPIPE SIGQUIT SIGSTOP SIGTSTP SIGUSR1 SIGUSR2 SIGXFSZ alarm "
    "pthread_kill setitimer",
    "os": "O_DIRECTORY O_NONBLOCK chown fchmod fchown fork getegid geteuid getgid getgroups getuid killpg mkfifo nice "
    "openpty register_at_fork sched_getaffinity setsid statvfs sysconf uname",
}
POSIX_ONLY = POSIX_MODULES | {f"{module}.{name}" for module, names in POSIX_NAMES.items() for name in names.split()}


def used_at_import(node):
    """The modules and `module.name`s that are used outside functions' bodies, and not under an `if` or a `try`."""
    children = ast.iter_child_nodes(node)
    if isinstance(node, ast.Import):
        yield from (alias.name for alias in node.names)
    elif isinstance(node, ast.ImportFrom):
        yield from (node.module, *(f"{node.module}.{alias.name}" for alias in node.names))
    elif isinstance(node, ast.Attribute):
        yield ast.unparse(node)
    elif isinstance(node, ast.FunctionDef):
        children = [*node.decorator_list, node.args]
    elif isinstance(node, ast.If | ast.IfExp):
        children = [node.test]
    elif isinstance(node, ast.Lambda | ast.Try):
        children = []
    for child in children:
        yield from used_at_import(child)


def posix_only(source):
    return sorted(POSIX_ONLY.intersection(used_at_import(ast.parse(source))))


@pytest.mark.parametrize(
    ("source", "expected"),
    [
        ("@mark.parametrize('how', [signal.SIGKILL, signal.SIGINT])\ndef test(how): ...", ["signal.SIGKILL"]),
        ("import os, pty\nfrom os import fork\nIS_ROOT = os.geteuid() == 0", ["os.fork", "os.geteuid", "pty"]),
        ("def test():\n    import resource\n    os.fork()\nif os.name != 'nt':\n    import pty", []),
    ],
)
def test_the_search_itself(source, expected):
    assert posix_only(source) == expected


def test_no_module_needs_posix_to_be_imported():
    paths = [path for name in ("kargar_model", "solvers", "scripts", "tests") for path in (ROOT / name).rglob("*.py")]
    found = {str(path.relative_to(ROOT)): posix_only(path.read_bytes()) for path in paths}
    assert {path: names for path, names in found.items() if names} == {}
