#!/bin/sh
# Installs this checkout into the active Python, which has a DOLFINx of its own: every dependency
# but the DOLFINx wheel, which would bring a second PETSc and MPI. Arguments name extras, such as gis.
set -eu
cd "$(dirname "$0")/.."
requirements=$(mktemp)
trap 'rm -f "$requirements"' EXIT

python3 - "$@" >"$requirements" <<'END'
import sys, tomllib

with open("pyproject.toml", "rb") as file:
    project = tomllib.load(file)["project"]
extras = project["optional-dependencies"]
if unknown := set(sys.argv[1:]) - set(extras):
    sys.exit(f"There is no extra {unknown.pop()!r}. Choose from: {', '.join(extras)}.")
wanted = project["dependencies"] + [line for name in sys.argv[1:] for line in extras[name]]
print(*(line for line in wanted if not line.startswith(("dolfinx", "ecodiffuse"))), sep="\n")
END

python3 -m pip install --requirement "$requirements"
python3 -m pip install --no-deps .
