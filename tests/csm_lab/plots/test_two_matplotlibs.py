import subprocess
import sys

# What Debian's matplotlib does from a .pth file whenever Python starts.
BESIDE_ANOTHER = """
import sys, types
sys.modules["mpl_toolkits"] = types.ModuleType("mpl_toolkits")
sys.modules["mpl_toolkits"].__path__ = [sys.argv[1]]
import csm_lab.reports.sweep
import mpl_toolkits.mplot3d
"""


def test_matplotlib_gets_its_own_toolkits_beside_the_systems(tmp_path):
    (tmp_path / "mplot3d.py").write_text("raise ImportError('of another version')")
    line = [sys.executable, "-c", BESIDE_ANOTHER, tmp_path]
    done = subprocess.run(line, capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
