"""Build ldpde from this checkout, and run or check it. Needs only Python and a C compiler.

Each command keeps an environment of its own under build/. Further arguments go to pytest, or to
Sphinx.
"""

import argparse
import os
import shutil
import subprocess
import sys
import sysconfig
from pathlib import Path

if sys.version_info < (3, 11):  # noqa: UP036
    sys.exit(
        f"ldpde needs Python 3.11 or later, and this is {sys.version.split()[0]}. "
        "Start run.py with a newer one, as in: python3.12 run.py"
    )

import tomllib

ROOT = Path(__file__).resolve().parent
BUILD = ROOT / "build"
PYPROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))
PYTHONS = ["3.11", "3.12", "3.13"]


def requirements(*extras):
    """Those of the package, and of its extras."""
    project = PYPROJECT["project"]
    found = list(project["dependencies"])
    for extra in extras:
        for line in project["optional-dependencies"][extra]:
            if line.startswith("ldpde["):
                found += requirements(*line.removeprefix("ldpde[").removesuffix("]").split(","))
            else:
                found.append(line)
    return found


class Environment:
    """A virtual environment under build/."""

    def __init__(self, name, python=sys.executable):
        self.path = BUILD / name
        self.bin = self.path / ("Scripts" if os.name == "nt" else "bin")
        self.variables = {
            "PATH": f"{self.bin}{os.pathsep}{os.environ.get('PATH', '')}",
            "PYTHONDONTWRITEBYTECODE": "",  # tools get their bytecode at their first import
        }
        if not shutil.which("pip", path=self.bin):
            print(f"Creating {self.path}", file=sys.stderr)
            subprocess.run([python, "-m", "venv", self.path], check=True)

    def python(self, *arguments, cwd=None):
        command = [shutil.which("python", path=self.bin), *arguments]
        subprocess.run(command, check=True, cwd=cwd or self.path, env=os.environ | self.variables)

    def install(self, *arguments):
        self.python("-m", "pip", "install", "--quiet", "--disable-pip-version-check", *arguments)

    def install_tools(self, *arguments):
        self.install("--no-compile", *arguments)  # most of their modules are never imported

    def build(self, *extras, options=()):
        """Install the checkout, compiling only what has changed since the last time."""
        print("Building ldpde; the first time takes a minute or two", file=sys.stderr)
        self.install_tools(*PYPROJECT["build-system"]["requires"], "ninja", *requirements(*extras))
        if sysconfig.get_config_var("Py_GIL_DISABLED"):  # such a Python has no stable ABI
            options = [*options, "-Dpython.allow_limited_api=false"]
        settings = [f"build-dir={self.path / 'objects'}", *(f"setup-args={o}" for o in options)]
        flags = [f"--config-settings={setting}" for setting in settings]
        self.install("--no-build-isolation", "--no-deps", *flags, ROOT)
        return self

    def pytest(self, arguments):
        self.python("-m", "pytest", "-q", "-n", "auto", "--dist=worksteal", *arguments, cwd=ROOT)


def demo(_):
    """print all the optima of two multimodal functions"""
    Environment("run").build().python(ROOT / "examples" / "all_optima.py")


def test(arguments):
    """run the tests"""
    Environment("run").build("test").pytest(arguments)


def lint(_):
    """run ruff, cython-lint and mypy"""
    environment = Environment("run")
    environment.install_tools(*requirements("lint", "plot"))
    sources = [path for top in ("ldpde", "examples") for path in (ROOT / top).rglob("*.p[yx][xd]")]
    cython_lint = "from cython_lint.cython_lint import main; raise SystemExit(main())"
    environment.python("-m", "ruff", "check", ".", cwd=ROOT)
    environment.python("-m", "ruff", "format", "--check", ".", cwd=ROOT)
    environment.python("-c", cython_lint, *sources, cwd=ROOT)
    environment.python("-m", "mypy", "--strict", "ldpde", cwd=ROOT)


def docs(arguments):
    """build the manual in build/site; any warning is an error"""
    site = BUILD / "site"
    options = ["--quiet", "--fail-on-warning", "--fresh-env", "--doctree-dir", "doctrees"]
    Environment("run").build("docs").python(
        "-m", "sphinx", *options, *arguments, ROOT / "docs", site
    )
    print("Open", (site / "index.html").as_uri())


def sanitize(arguments):
    """run the tests with bounds checks, AddressSanitizer and UBSan (Linux, GCC)"""
    environment = Environment("sanitize")
    flags = "-O1 -g1 -fno-sanitize-recover=all -fsanitize=float-cast-overflow -fno-wrapv"
    options = ["-Dbounds_checks=true", "-Db_sanitize=address,undefined", f"-Dc_args={flags}"]
    environment.build("test", options=[*options, "-Db_ndebug=false"])
    # ASan must be loaded first, and needs the C++ runtime then, for libraries that throw.
    libraries = [output("gcc", f"-print-file-name={name}.so") for name in ("libasan", "libstdc++")]
    environment.variables |= {
        "LD_PRELOAD": " ".join(libraries),
        "ASAN_OPTIONS": "detect_leaks=0",  # Python frees little at its exit
        "UBSAN_OPTIONS": "print_stacktrace=1",
        "PYTHONMALLOC": "malloc",
    }
    environment.pytest(["--capture=sys", *arguments])  # so that a sanitizer's report is shown


def wheel(arguments):
    """make the sdist and the manylinux wheel in dist/, install them, and test the wheel (Linux)"""
    pythons = {version: find_python(version) for version in PYTHONS}
    shutil.rmtree(BUILD / "wheel", ignore_errors=True)
    tools = Environment("wheel/tools")
    tools.install_tools("build", "auditwheel", "patchelf", "abi3audit")
    tools.python("-m", "build", "--outdir", "plain", ROOT)  # the sdist, and the wheel from it
    [sdist], [plain] = (tools.path.glob(f"plain/*.{end}") for end in ("tar.gz", "whl"))
    tools.python("-m", "auditwheel", "repair", "--wheel-dir", "repaired", plain)
    [repaired] = tools.path.glob("repaired/*-abi3-manylinux*.whl")
    tools.python("-m", "abi3audit", "--strict", repaired)

    for name, source in ("wheel", repaired), ("sdist", sdist), ("git", f"git+{ROOT.as_uri()}"):
        empty = Environment(f"wheel/from-{name}")
        empty.install(source)
        empty.python("-c", SMOKE_TEST, name)

    oldest = next(line for line in requirements() if line.startswith("numpy")).replace(">=", "==")
    for version, pins in [(PYTHONS[0], [oldest]), *((version, []) for version in PYTHONS)]:
        print(f"Testing the wheel on Python {version}", *pins, file=sys.stderr)
        environment = Environment(f"wheel/{version}{'-oldest' * len(pins)}", pythons[version])
        environment.install_tools(f"{repaired}[test]", *pins)
        environment.pytest(arguments)
    (ROOT / "dist").mkdir(exist_ok=True)
    for path in sdist, repaired:
        print("Made", shutil.copy(path, ROOT / "dist"))


SMOKE_TEST = """
import sys, ldpde
optima = ldpde.minimize(lambda x: ((x**2 - 1) ** 2).sum(), [(-2, 2)] * 2, random_state=0).optima
assert sorted(optima.round(3).tolist()) == [[-1, -1], [-1, 1], [1, -1], [1, 1]], optima
print("Installed from the", sys.argv[1], "it finds all four optima:", ldpde.__file__)
"""


def find_python(version):
    pyenv = Path(os.environ.get("PYENV_ROOT", Path.home() / ".pyenv"))
    found = next(pyenv.glob(f"versions/{version}.*/bin/python"), shutil.which(f"python{version}"))
    return found or sys.exit(f"python{version} is neither on the PATH nor among pyenv's versions")


def output(*command):
    return subprocess.run(command, check=True, capture_output=True, text=True).stdout.strip()


def main():
    commands = {command.__name__: command for command in (demo, test, lint, docs, sanitize, wheel)}
    parser = argparse.ArgumentParser(
        description=__doc__,
        epilog="\n".join(f"{name:9} {command.__doc__}" for name, command in commands.items()),
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("command", nargs="?", choices=commands, default="demo")
    parser.add_argument("arguments", nargs=argparse.REMAINDER)
    args = parser.parse_args()
    try:
        commands[args.command](args.arguments)
    except subprocess.CalledProcessError as error:
        sys.exit(error.returncode)


if __name__ == "__main__":
    main()
