"""Installs the peers, each where its pins cannot disturb another's."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

_REQUIREMENTS = {
    "sklearn": ["scikit-learn>=1.10"],
    "glum": ["glum>=3.4", "pandas"],
    "skglm": ["skglm>=0.5"],
    "celer": ["celer>=0.7.4"],
    "liblinear": ["liblinear-multicore", "numba", "scipy", "threadpoolctl"],
    "adelie": ["adelie>=1.1", "numpy<2", "threadpoolctl"],
}
# For each module in `entrants`: its environment, and the package whose version is reported.
PEERS = {
    "scikit_learn": ("sklearn", "scikit-learn"),
    "glum": ("glum", "glum"),
    "skglm": ("skglm", "skglm"),
    "celer": ("celer", "celer"),
    "liblinear": ("liblinear", "liblinear-multicore"),
    "adelie": ("adelie", "adelie"),
    "glmnet": ("glmnet", "glmnet"),
}
_CONDA = ["create", "--quiet", "--yes", "--override-channels", "--channel", "conda-forge"]


def _output(*command: str | Path) -> str:
    """What a command prints, or nothing if it fails."""
    try:
        done = subprocess.run(command, capture_output=True, text=True, timeout=120)
    except (OSError, subprocess.TimeoutExpired):
        return ""
    return "" if done.returncode else done.stdout.strip()


def python(module: str, folder: Path) -> Path:
    """The interpreter of a module's worker. Ours and R's are run by this one."""
    own = module in ("ours", "glmnet")
    return Path(sys.executable) if own else folder / PEERS[module][0] / "bin" / "python"


def rscript(folder: Path) -> str:
    own = folder / "glmnet" / "bin" / "Rscript"
    return str(own) if own.exists() else "Rscript"


def version(module: str, folder: Path) -> str:
    """The installed version of a peer, or nothing if it is absent."""
    if module == "glmnet":
        return _output(rscript(folder), "-e", 'cat(format(packageVersion("glmnet")))')
    code = f"from importlib.metadata import version; print(version({PEERS[module][1]!r}))"
    return _output(python(module, folder), "-c", code)


def _conda(prefix: Path, package: str) -> None:
    tool = next(filter(None, map(shutil.which, ("micromamba", "mamba", "conda"))), None)
    if tool is None:
        raise RuntimeError(f"install {package}, or micromamba to fetch it from conda-forge")
    subprocess.run([tool, *_CONDA, "--prefix", prefix, package], check=True)


def _python_312(folder: Path) -> Path | str:
    """The one version for which scikit-learn 1.10 and NumPy 1 both have wheels."""
    pyenv = Path(os.environ.get("PYENV_ROOT", Path.home() / ".pyenv"))
    fetched = folder / "python" / "bin" / "python"
    probe = "import ensurepip, sys; print(sys.version_info[:2])"
    for each in (sys.executable, "python3.12", *pyenv.glob("versions/3.12*/bin/python"), fetched):
        if _output(each, "-c", probe) == "(3, 12)":
            return each
    _conda(folder / "python", "python=3.12")
    return fetched


def _install(module: str, folder: Path) -> None:
    name = PEERS[module][0]
    if module == "glmnet":
        return _conda(folder / name, "r-glmnet")
    subprocess.run([_python_312(folder), "-m", "venv", folder / name], check=True)
    pip = [python(module, folder), "-m", "pip", "install", "--quiet", "--no-compile"]
    subprocess.run([*pip, *_REQUIREMENTS[name]], check=True)


def set_up(folder: Path) -> None:
    """Installs each peer that is missing. One that fails leaves the others to race."""
    folder.mkdir(parents=True, exist_ok=True)
    for module, (_, package) in PEERS.items():
        if not version(module, folder):
            print(f"Installing {package}", flush=True)
            try:
                _install(module, folder)
            except (OSError, RuntimeError, subprocess.CalledProcessError) as error:
                print(f"Could not install {package}: {error}")
        print(f"{package}: {version(module, folder) or 'ABSENT'}", flush=True)
