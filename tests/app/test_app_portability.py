"""What keeps the KLayout side working in other KLayouts and on other systems."""

import ast
import os
import sys
from xml.etree import ElementTree

from application import ROOT
from opticlear_backend import __version__
from opticlear_klayout import backend, install, process

SOURCES = sorted((ROOT / "python" / "opticlear_klayout").rglob("*.py"))
NOT_IN_PYTHON_3_6 = {"__future__", "contextvars", "dataclasses", "graphlib", "tomllib", "zoneinfo"}


def test_sources_are_python_3_6_and_import_only_pya_and_the_standard_library():
    imported = set()
    for path in SOURCES:
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"), feature_version=(3, 6))):
            if isinstance(node, ast.Import):
                imported |= {alias.name.partition(".")[0] for alias in node.names}
            elif isinstance(node, ast.ImportFrom) and node.level == 0:
                imported.add(node.module.partition(".")[0])
            elif isinstance(node, ast.Subscript) and isinstance(node.value, ast.Name):
                assert node.value.id not in ("dict", "list", "set", "tuple"), f"{path}:{node.lineno}"
    assert imported - (sys.stdlib_module_names - NOT_IN_PYTHON_3_6) == {"pya"}


def test_package_has_the_backends_version_and_only_python_macros_that_wait_to_be_called():
    assert ElementTree.parse(ROOT / "grain.xml").findtext("version") == __version__
    macros = [ElementTree.parse(path) for path in (ROOT / "macros").iterdir()]
    assert {(macro.findtext("interpreter"), macro.findtext("autorun")) for macro in macros} == {
        ("python", None)
    }


def test_child_gets_none_of_klayouts_python_or_libraries():
    inherited = {
        "PYTHONHOME": "/opt/klayout/python",
        "PYTHONPATH": "/opt/klayout/pymod",
        "__PYVENV_LAUNCHER__": "/opt/klayout/klayout",
        "LD_LIBRARY_PATH": os.pathsep.join(
            ["/opt/klayout", "/opt/klayout/lib", "/opt/klayout2", "/opt/cuda"]
        ),
        "DYLD_LIBRARY_PATH": "/opt/klayout/",
        "HTTPS_PROXY": "proxy",
    }
    child = process.child_environment(inherited, "/opt/klayout")
    assert {name: child[name] for name in inherited if name in child} == {
        "LD_LIBRARY_PATH": os.pathsep.join(["/opt/klayout2", "/opt/cuda"]),
        "HTTPS_PROXY": "proxy",
    }


def touch(path):
    path.parent.mkdir(parents=True)
    path.touch()
    return str(path)


def test_windows_environments_and_installations_are_found(tmp_path, monkeypatch):
    venv = touch(tmp_path / "mon env" / "Scripts" / "python.exe")
    conda = touch(tmp_path / "conda" / "python.exe")
    installed = touch(tmp_path / "Programs" / "Python" / "Python312" / "python.exe")
    monkeypatch.setattr(sys, "platform", "win32")
    monkeypatch.setenv("PATH", "")
    monkeypatch.setenv("LOCALAPPDATA", str(tmp_path))
    assert backend.interpreter(f' "{tmp_path / "mon env"}" ') == venv
    assert backend.interpreter(str(tmp_path / "conda")) == conda
    assert install.candidates() == [installed]


def test_macos_stub_that_opens_an_installer_is_not_tried(tmp_path, monkeypatch):
    python = touch(tmp_path / "bin" / "python3")
    monkeypatch.setattr(sys, "platform", "darwin")
    monkeypatch.setenv("PATH", os.pathsep.join(["/usr/bin", str(tmp_path / "bin")]))
    assert python in install.candidates()
    assert not [path for path in install.candidates() if path.startswith("/usr/bin/")]


def test_a_link_to_a_python_is_not_followed(tmp_path):
    (tmp_path / "python").symlink_to(sys.executable)
    assert backend.interpreter(str(tmp_path / "python")) == str(tmp_path / "python")
