"""Record what a release offers to programs, so that tests/promises can hold later code to it.

python scripts/record_release.py TREE FOLDER

TREE is the release's source, unpacked anywhere. FOLDER must be new: a record is never rewritten. It receives the public
names, the commands' flags, the keys that --json prints, and some pickles with the numbers that they give.
"""

import configparser
import json
import pickle
import sys
import tempfile
from pathlib import Path
from typing import Any

ROOT = Path(__file__).resolve().parent.parent


def import_paths(tree: Path) -> list[str]:
    """Every package that the tree's setup.cfg installs, and every module in one."""
    parser = configparser.ConfigParser()
    parser.read(tree / "setup.cfg", encoding="utf-8")
    paths = []
    for package in parser["options"]["packages"].split():
        folder = tree.joinpath(*package.split("."))
        if folder.is_dir():  # The presets are a package in the wheel alone.
            paths += [package, *(f"{package}.{file.stem}" for file in folder.glob("*.py") if file.stem != "__init__")]
    return sorted(paths)


def readable_json(item: Any, indent: str = "") -> str:
    """JSON with a line for each entry of an object, and with each list on one line."""
    if not isinstance(item, dict) or not item:
        return json.dumps(item)
    inner = indent + " "
    entries = [f"{inner}{json.dumps(key)}: {readable_json(value, inner)}" for key, value in item.items()]
    return "{\n" + ",\n".join(entries) + f"\n{indent}}}"


def record(tree: Path) -> dict[str, bytes]:
    """The record's files, by name."""
    sys.path[:0] = [str(tree), str(ROOT / "tests")]
    from promises import flags, names, outputs, pickles

    import kargar_model

    if not Path(kargar_model.__file__).is_relative_to(tree):
        sys.exit(f"kargar_model was imported from {kargar_model.__file__}, which is not in {tree}.")
    with tempfile.TemporaryDirectory() as scratch:
        outputs.write_inputs(Path(scratch))
        keys = {line: outputs.printed_keys(line, Path(scratch)) for line in outputs.LINES}
    pickled = pickles.make_pickles()
    documents = {
        "names.json": names.describe_modules(import_paths(tree)),
        "commands.json": {"entry_points": flags.entry_points(tree), "commands": flags.describe_commands(tree)},
        "json_keys.json": keys,
        "pickles/numbers.json": {
            name: pickles.read_numbers(name, pickle.loads(data)) for name, data in pickled.items()
        },
    }
    files = {name: f"{readable_json(document)}\n".encode() for name, document in documents.items()}
    return files | {f"pickles/{name}.pickle": data for name, data in pickled.items()}


def main(arguments: list[str]) -> None:
    if len(arguments) != 2:
        sys.exit(__doc__)
    tree, folder = (Path(argument).resolve() for argument in arguments)
    if not (tree / "setup.cfg").is_file():
        sys.exit(f"{tree} has no setup.cfg, so it is not the source of a release.")
    if folder.exists():
        sys.exit(f"{folder} exists, and a record is never rewritten. Name a new folder.")
    files = record(tree)
    (folder / "pickles").mkdir(parents=True)
    for name, content in files.items():
        (folder / name).write_bytes(content)
    print(f"Wrote {len(files)} files to {folder}")


if __name__ == "__main__":
    main(sys.argv[1:])
