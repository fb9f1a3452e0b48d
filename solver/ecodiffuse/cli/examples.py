"""The shipped cases."""

import filecmp
import shutil
from pathlib import Path

from ecodiffuse.errors import InputError


def shipped() -> Path:
    """The folder that holds cases/ and meshes/: inside a wheel, or the top of a checkout."""
    package = Path(__file__).parents[1]
    return package / "shipped" if (package / "shipped").is_dir() else package.parents[1]


def list_examples() -> None:
    folder = shipped() / "cases"
    for case in sorted(folder.rglob("*.toml"), key=lambda path: (len(path.parts), path)):
        title = case.read_text(encoding="utf-8").partition("\n")[0].lstrip("# ")
        print(f"{case.relative_to(folder)}\n    {title}")
    print("\n`ecodiffuse examples DIR` copies them out.")


def copy_examples(directory: Path) -> None:
    root = shipped()
    sources = [path for name in ("cases", "meshes") for path in (root / name).rglob("*") if path.is_file()]
    copies = {source: directory / source.relative_to(root) for source in sources}
    for source, copy in copies.items():
        if copy.exists() and not filecmp.cmp(source, copy, shallow=False):
            raise InputError(
                f"{copy}: it exists, and differs from the shipped one. Choose another directory."
            )
    try:
        for source, copy in copies.items():
            if not copy.exists():
                copy.parent.mkdir(parents=True, exist_ok=True)
                shutil.copyfile(source, copy)
    except OSError as error:
        raise InputError(f"{error.filename}: {error.strerror}. Choose another directory.") from None
    cases = directory / "cases"
    print(f"The cases are in {cases}. Try:\n  ecodiffuse sweep {cases / 'island.toml'}")
