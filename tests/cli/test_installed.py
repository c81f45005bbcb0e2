"""Installed outside the checkout, the project runs its main job. No network is used."""

import os
import shutil
import subprocess
import sys
import sysconfig
import venv
from pathlib import Path

import pytest
from commands import draw, opticlear, read, spawned
from layouts import free_form, raw_violations

ROOT = Path(__file__).parents[2]
PACKAGE = ROOT / "python" / "opticlear_backend"
ENVIRONMENT = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
OFFLINE = ["--quiet", "--no-deps", "--no-index", "--no-build-isolation", "--no-cache-dir"]


def run(*command, **options):
    subprocess.run([str(word) for word in command], check=True, env=ENVIRONMENT, **options)


def wheel(source):
    run(
        sys.executable,
        "-m",
        "hatchling",
        "build",
        "--target",
        "wheel",
        "--directory",
        source.parent,
        cwd=source,
    )
    (built,) = source.parent.glob("*.whl")
    return built


def git_url(source):
    if not shutil.which("git"):
        pytest.skip("needs git")
    git = ["git", "-C", source, "-c", "user.name=Test", "-c", "user.email=test@example.invalid"]
    for words in (
        ["init", "--quiet"],
        ["add", "."],
        ["commit", "--quiet", "--no-gpg-sign", "--message=Test"],
    ):
        run(*git, *words)
    return f"git+{source.as_uri()}"


def lend_compiled_code(installed):
    """Numba accepts the checkout's cache for files of the same content and time, which saves a minute."""
    for source in PACKAGE.rglob("*.py"):
        target = installed / source.relative_to(PACKAGE)
        os.utime(target, ns=(source.stat().st_atime_ns, source.stat().st_mtime_ns))
        for cached in source.parent.glob(f"__pycache__/{source.stem}.*.nb[ic]"):
            (target.parent / "__pycache__").mkdir(exist_ok=True)
            shutil.copy(cached, target.parent / "__pycache__")


@pytest.mark.parametrize("package", [wheel, git_url])
def test_the_installed_command_legalizes_and_reports(in_tmp_path, tmp_path, package):
    source, home = tmp_path / "source", tmp_path / "my envirönment"
    for name in ("python", "tech"):
        shutil.copytree(ROOT / name, source / name, ignore=shutil.ignore_patterns("__pycache__"))
    for path in (*ROOT.glob("README.md"), ROOT / "pyproject.toml", ROOT / "LICENSE", ROOT / ".gitignore"):
        shutil.copy(path, source)

    venv.create(home, symlinks=os.name != "nt")
    places = sysconfig.get_paths(
        "nt" if os.name == "nt" else "posix_prefix", {"base": home, "platbase": home}
    )
    programs, packages = Path(places["scripts"]), Path(places["purelib"])
    # The dependencies come from this environment. Its .pth files, which lead to the checkout, are not read.
    (packages / "dependencies.pth").write_text(sysconfig.get_path("purelib"))
    run(
        programs / "python",
        "-m",
        "pip",
        "install",
        *OFFLINE,
        "--ignore-installed",
        "--no-compile",
        package(source),
    )
    shutil.rmtree(source, ignore_errors=True)

    words = [
        "legalize",
        draw("in.gds", [free_form(4, size=600)]),
        "-o",
        "out.gds",
        "--rules",
        "ebeam",
        "--width",
        70,
    ]
    assert opticlear(*words).status == 0
    expected = Path("out.gds").read_bytes()
    Path("out.gds").unlink()
    lend_compiled_code(packages / PACKAGE.name)
    ran = spawned(*words, "--html", "page.html", command=[programs / "opticlear"], env=ENVIRONMENT)
    assert (ran.status, ran.err) == (0, "")
    assert Path("out.gds").read_bytes() == expected and raw_violations(read("out.gds"), 68, 68) == 0
    assert "function drawCell" in Path("page.html").read_text("utf-8")

    where = ["-c", "import opticlear_backend; print(opticlear_backend.__file__.encode())"]
    assert "site-packages" in spawned(*where, command=[programs / "python"], env=ENVIRONMENT).out
