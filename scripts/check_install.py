"""Install the wheel and the git URL, and use each outside the checkout.

The wheel is built from the sdist, so that is checked too. Only the required
dependencies are installed. All are made from the last commit.
"""

import subprocess
import sys
import tempfile
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
FIT = """
import importlib.resources, importlib.util
import mmtr
assert importlib.resources.files("mmtr").joinpath("py.typed").is_file()
assert importlib.util.find_spec("matplotlib") is None
data = mmtr.datasets.make_mmtr(random_state=0)
mmtr.save(mmtr.MMTRCV().fit(data.X, data.y, data.groups), "model.npz")
assert mmtr.load("model.npz").score(data.X, data.y, data.groups) > 0.99
"""


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)

        def run(*command: str | Path) -> None:
            subprocess.run(command, cwd=folder, check=True, stdout=subprocess.DEVNULL)

        run(sys.executable, "-m", "build", "--outdir", "dist", ROOT)
        venv.create(folder / "env", with_pip=True)
        python = folder / "env/bin/python"
        sources = [*(folder / "dist").glob("*.whl"), f"git+{ROOT.as_uri()}"]
        for number, source in enumerate(sources):
            run(python, "-m", "pip", "install", "-q", source)
            run(python, "-c", FIT)
            run(folder / "env/bin/mmtr", "summary", "model.npz")
            if number == 0:
                run(python, "-m", "mmtr.reproduce", "table1", "--reps", "1")
            run(python, "-m", "pip", "uninstall", "-q", "-y", "mmtr")
            print(f"{source}: installed and fitted")


if __name__ == "__main__":
    main()
