import subprocess
import sys


def test_no_reader_is_loaded_before_it_is_used():
    script = "import sys, ecodiffuse; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True)
    readers = ["files.draft", "landscape.features", "landscape.grid", "landscape.triangles", "tables.sheet"]
    assert not {f"ecodiffuse.habitat.{name}" for name in readers} & set(loaded.stdout.split())
