"""Run by an installed copy's Python, outside the checkout whose path is the argument."""

import json
import subprocess
import sys
from importlib.metadata import files
from pathlib import Path

import hero_core

checkout = Path(sys.argv[1])


def hero(*arguments: str) -> str:
    command = [str(Path(sys.executable).with_name("hero")), *arguments]
    return subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout


assert not Path(hero_core.__file__).is_relative_to(checkout)
installed = {str(path) for path in files("hero-monitor") or ()}
assert not [path for path in installed if path.endswith(".cpp") or path.startswith(("plugins/", "profiles/"))]
tracked = subprocess.check_output(
    ["git", "-C", checkout, "ls-files", "plugins", "profiles"], text=True
).split()
assert not {f"hero_{path}" for path in tracked} - installed

for kernel in (path for path in tracked if path.endswith("_kernel.py")):
    assert hero_core.is_compiled(hero_core.load_kernel(f"hero_{kernel[:-3]}".replace("/", "."))), kernel
for profile in hero_core.bundled_profiles():
    hero("profiles", "check", profile)
assert "Broken" not in hero("plugins") + hero("--help")
for recording in ("infant.csv", "infant.edf"):
    hero("simulate", recording, "--hours", "4", "--force")
    assert json.loads(hero("analyze", recording, "--json"))["scores"][-1]["score"] > 0
print("The installed copy runs the main job, with compiled kernels and its profiles.")
