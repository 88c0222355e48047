"""The `bayescate` command."""

import importlib
import os
import sys
import warnings
from collections.abc import Sequence
from contextlib import ExitStack
from functools import cache

from bayescate.cli.arguments import build_parser


def main(argv: Sequence[str] | None = None) -> int:
    arguments = build_parser().parse_args(argv)
    os.environ.setdefault("MPLBACKEND", "agg")
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    try:
        with ExitStack() as stack:
            stack.enter_context(warnings.catch_warnings())
            once = cache(lambda text: print(f"Warning: {text}", file=sys.stderr))
            warnings.showwarning = lambda message, *_, **__: once(_in_flags(message))
            # Each command loads its libraries only now, so that --help is instant.
            importlib.import_module(f"bayescate.cli.{arguments.command}").run(arguments, stack)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except MemoryError as error:
        print(f"Error: Memory ran out. Use fewer rows or columns. {_in_flags(error)}".rstrip(), file=sys.stderr)
        return 1
    except (ValueError, OSError) as error:
        print(f"Error: {_in_flags(error)}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        print("Interrupted. Earlier results are untouched.", file=sys.stderr)
        return 130
    return 0


def _in_flags(message: object) -> str:
    """The library's messages name arguments; here the remedy is a flag."""
    text = str(message)
    for argument, flag in (
        ("control=", "--control "),
        ("Pass propensity=, with one value for each new row", "Pass --propensity with their column's name"),
        ("Leave out propensity=", "Leave out --propensity"),
        ("pass bc.Dose(treatment)", "give it as --dose"),
        ("Raise columns= in Dose", "Raise --dose-columns"),
        ("leave out instrument=", "leave out --instrument"),
        ("event_value=", "--event-value "),
        ("horizon=", "--horizon "),
        ("columns=", "--dose-columns "),
        ("treatment=", "--at "),
        ("against=", "--against "),
        ("Pass a frame or a mapping with the keys", "Give --propensity ARM=NUMBER,ARM=COLUMN,... for the arms"),
        ("pass allow_pickle=True", "leave out --no-pickle"),
        ("The order is X, treatment, outcome", "Check --treatment and --outcome"),
        ("Leave it out of the covariates", "Leave it out with --exclude"),
        ("Leave it out, or convert", "Leave it out with --exclude, or convert"),
        ("Use fewer, with splitting=Splitting(folds=2), or add data", "Use --methods bcf, or add data"),
        ("cost's key=", "--cost's arm "),
        ("cost lacks", "--cost lacks"),
        ("sample_weight", "--weights"),
        ("Raise resamples", "Raise --resamples"),
        ("thin=", "--thin "),
        ("tune=", "--tune "),
        ("draws=", "--draws "),
    ):
        text = text.replace(argument, flag)
    return text
