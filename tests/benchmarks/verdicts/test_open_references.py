import subprocess
import sys
from pathlib import Path


def test_the_reference_of_open_habitats_meets_the_closed_forms():
    # The study's modules have names that the tests use too, so it runs in a process of its own.
    command = [sys.executable, Path(__file__).with_name("check.py"), "--open"]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
