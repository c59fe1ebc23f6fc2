"""Print the newest versions that fit together, as a constraints file. See `make constraints`."""

import json
import subprocess
import sys

RESOLVE = ["install", "--quiet", "--dry-run", "--ignore-installed", "--report", "-"]

report = subprocess.check_output([sys.executable, "-m", "pip", *RESOLVE, ".[gnuradio,numpy1,dev]"])
found = [entry["metadata"] for entry in json.loads(report)["install"]]
print("# The versions that CI passes with, on Python 3.11. `make constraints` writes this file.")
for name, version in sorted((entry["name"].lower(), entry["version"]) for entry in found):
    if name != "csm-mab":
        print(f"{name}=={version}")
