"""The command line. Each command's module is imported only when it runs, so that help and lists need no torch."""

import argparse
import ctypes
import gc
import os
import re
import sys
from importlib import import_module

from tfi_cli import __version__
from tfi_cli.errors import InputError, SolveError

EXAMPLES = """examples:
  tfi run experiment=laplace_square
  tfi run experiment=plate.yaml tolerance=1e-8 pde.equation='-lap(u) = sin(pi*x)'
  tfi run -m experiment=laplace_square trial=tfi,adf seed=0,1,2
  tfi run experiment=burgers time.end=0.5
  tfi predict RUN points.csv
  tfi predict RUN --output 'maximum(norm(grad(u)))'

tab completion: eval "$(tfi -sc install=bash)", also for zsh and fish

exit status: 0 solved, 1 failed, 2 bad input, 130 interrupted"""
EXIT_STATUS = {"converged": 0, "budget_spent": 0, "failed": 1, "interrupted": 130}


def parser_of(command: str) -> argparse.ArgumentParser:
    formatter = argparse.RawDescriptionHelpFormatter
    parser = argparse.ArgumentParser(
        f"tfi {command}", description=COMMANDS[command], formatter_class=formatter, allow_abbrev=False
    )
    add = parser.add_argument
    if command in ("run", "show"):
        add(
            "overrides",
            nargs="*",
            metavar="key=value",
            help="experiment=NAME or FILE, an option of a group, or any key",
        )
    if command in ("run", "show", "list"):
        names = ("--config-dir", "-cd", "--config-path", "-cp")
        add(*names, metavar="DIR", help="more options and experiments, which take precedence")
    if command in ("run", "show"):
        add("--config-name", "-cn", metavar="NAME", help="as experiment=NAME, which may also lie in DIR itself")
    if command == "run":
        parser.epilog = EXAMPLES
        add("--multirun", "-m", action="store_true", help="sweep over the values between commas")
        add("--cfg", "-c", choices=["job", "hydra", "all"], help="print the config instead of running")
        add("--resolve", action="store_true", help="with --cfg, resolve interpolations")
        add("--package", "-p", help="with --cfg, print only this part")
        topics = ["all", "config", "defaults", "defaults-tree", "plugins", "searchpath"]
        add("--info", "-i", nargs="?", const="all", choices=topics, help="print what Hydra knows")
        add("--hydra-help", action="store_true", help="print Hydra's own groups, such as hydra/launcher")
    if command in ("resume", "predict"):
        add("run", metavar="RUN", help="a run folder")
        add("--trust", action="store_true", help="let the folder's config import classes from outside tfi")
    if command == "resume":
        add(
            "overrides",
            nargs="*",
            metavar="key=value",
            help="a larger budget or another tolerance, also if it has ended",
        )
        add("--device", help="go on on another device")
    if command == "predict":
        add("points", nargs="?", help="a table with the columns x and y, and perhaps t or the parameters")
        add("--grid", type=int, metavar="N", help="instead, the points of an N x N grid that are inside")
        either = "write .csv, .npz, .vtu or .pvd instead of printing; without points, a formula such as 'mean(u)'"
        add("--output", "-o", metavar="FILE|FORMULA", help=either)
        add("--overwrite", action="store_true", help="replace FILE")
        add("--set", action="append", default=[], metavar="p=VALUE", help="the time t, or the value of a parameter")
        add("--mode", type=int, metavar="N", help="the eigenmode, counting from 1")
        add("--outside", choices=["error", "nan"], default="error", help="what a point outside the polygon gives")
    if command == "report":
        add("folders", nargs="+", metavar="DIR", help="runs, sweeps, or folders of them")
        add("--output", "-o", metavar="DIR", help="where to write; by default the one DIR, or a new reports/<time>")
    return parser


COMMANDS = {
    "run": "Solve a bundled experiment or your own problem file.",
    "show": "Check a problem and draw it, without training.",
    "list": "List the experiments and the options of each group.",
    "resume": "Continue an interrupted run, or extend a finished one.",
    "predict": "Evaluate a run's solution and its gradient at points.",
    "report": "Summarise a run or a sweep as a table, a CSV file and an HTML page.",
}


def _parse(words: list[str]) -> tuple[str, argparse.Namespace]:
    """Flags may stand anywhere, also before the command."""
    if "--hydra-help" in words and not COMMANDS.keys() & set(words):
        words = ["run", *words]
    if command := next((word for word in words if word in COMMANDS), None):
        rest = words[: words.index(command)] + words[words.index(command) + 1 :]
        return command, parser_of(command).parse_intermixed_args(rest)
    listing = "\n".join(f"  {name:9}{description}" for name, description in COMMANDS.items())
    description = (
        f"Solve PDEs on plane shapes and intervals, steady or in time, with an error estimate.\n\ncommands:\n{listing}"
    )
    parser = argparse.ArgumentParser("tfi", None, description, EXAMPLES, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--version", action="version", version=f"tfi {__version__}")
    parser.add_argument("command", choices=COMMANDS, metavar="COMMAND", help="see tfi COMMAND --help")
    raise AssertionError(parser.parse_args(words or ["--help"]))  # without a command, argparse always exits


def main(words: list[str]) -> int:
    try:
        if flags := {"-sc", "--shell-completion"} & set(words):
            return import_module("tfi_cli.cli.completion").main([w for w in words if w not in (*flags, *COMMANDS)])
        command, arguments = _parse(words)
        return import_module(f"tfi_cli.cli.{command}").main(arguments)
    except (InputError, SolveError) as error:
        print(f"error: {error}", file=sys.stderr)
        return 2 if isinstance(error, InputError) else 1
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except (OSError, MemoryError) as error:
        print(f"error: {str(error) or 'out of memory; use fewer points or a smaller network'}", file=sys.stderr)
        return 1
    except RuntimeError as error:
        if not re.search("out of memory|can't allocate memory", str(error)):
            raise
        print("error: out of memory. Use fewer points or a smaller network.", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        print("interrupted", file=sys.stderr)
        return 130


def keep_freed_memory() -> None:
    """glibc would hand each step's temporaries back to the kernel; faulting them in again can double its time."""
    if sys.platform == "linux" and (mallopt := getattr(ctypes.CDLL(None), "mallopt", None)):
        trim_threshold, mmap_threshold = -1, -3
        mallopt(trim_threshold, 128 << 20)
        mallopt(mmap_threshold, 32 << 20)


def script() -> None:
    # NumPy's products are all small here, and its idle threads spin on the cores that torch needs.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    keep_freed_memory()
    # Imports make a million objects that live to the end; collecting among them costs a third of a short run.
    gc.set_threshold(200_000, 50, 50)
    for stream in (sys.stdout, sys.stderr):
        stream.reconfigure(errors="replace")  # type: ignore[union-attr]
    status = main(sys.argv[1:])
    gc.freeze()
    sys.exit(status)
