"""The command's flags."""

import argparse
from pathlib import Path

from bayescate import __version__
from bayescate.data.reading.limits import Limits
from bayescate.data.reading.options import DATE_ORDERS, DECIMALS, DELIMITERS


def _delimiter(text: str) -> str:
    if len(delimiter := DELIMITERS.get(text, text)) != 1:
        raise argparse.ArgumentTypeError("give one character, or tab, comma, semicolon or space")
    return delimiter


def _add_shared(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--id", metavar="COLUMN", help="a column to copy to the output, and not to use otherwise")
    parser.add_argument("--level", type=float, default=0.95, help="of the intervals (default 0.95)")
    parser.add_argument(
        "--at", metavar="ARM|DOSE", help="give its effect alone (default every arm's, or the upper quartile's)"
    )
    parser.add_argument("--against", metavar="ARM|DOSE", help="default the control; --at DOSE alone gives the slope")
    parser.add_argument("--jobs", type=int, default=-1, help="number of cores (default all)")
    parser.add_argument("--scheduler", metavar="ADDRESS", help="run on this Dask scheduler's workers")
    parser.add_argument("--quiet", action="store_true", help="show no progress")
    reading = parser.add_argument_group("reading the file (all detected, where the file shows them)")
    reading.add_argument("--encoding", help="such as cp1251")
    reading.add_argument("--delimiter", type=_delimiter, help="a character, or tab")
    reading.add_argument("--decimal", type=lambda t: DECIMALS.get(t, t), choices=[".", ","], metavar="{point,comma}")
    reading.add_argument("--dates", choices=DATE_ORDERS, help="whether 01/02/2024 starts with the day")
    reading.add_argument("--latest-year", type=int, metavar="YEAR", help="that a year of two digits can mean")
    reading.add_argument("--sheet", help="of a workbook, or a data frame of an .RData file")
    for name in ("missing", "zero"):
        reading.add_argument(
            f"--{name}", action="append", default=[], metavar="TEXT", help=f"means {name}; may be repeated"
        )
    limits = parser.add_argument_group("limits on the file")
    for name, most in vars(Limits()).items():
        limits.add_argument(
            f"--{name.replace('_', '-')}", type=int, default=most, metavar="N", help=f"default {most:,}"
        )


def _add_compare(parser: argparse.ArgumentParser) -> None:
    many = {"nargs": "+", "action": "extend", "default": [], "metavar": "COLUMNS"}
    parser.add_argument(
        "file",
        nargs="?",
        type=Path,
        help="text, Parquet, Feather, Stata, SPSS, SAS, R or a workbook; else a simulation",
    )
    parser.add_argument(
        "--out", type=Path, default=Path("bayescate-results"), metavar="DIR", help="default %(default)s"
    )
    columns = parser.add_argument_group("columns (lists take commas or spaces)")
    columns.add_argument("--outcome", metavar="COLUMN")
    columns.add_argument(
        "--outcome-event", metavar="LABEL", help="of an outcome with two values, the one that counts as 1"
    )
    columns.add_argument("--treatment", metavar="COLUMN", help="of two or more arms")
    columns.add_argument("--dose", metavar="COLUMN", help="an amount, in place of --treatment")
    columns.add_argument(
        "--instrument", metavar="COLUMN", help="of two values, such as an offer; for compliers' effects"
    )
    columns.add_argument("--covariates", help="default all that have no other role", **many)  # type: ignore[arg-type]
    columns.add_argument("--exclude", help="covariates to leave out", **many)  # type: ignore[arg-type]
    columns.add_argument("--categorical", help="columns whose numbers are labels", **many)  # type: ignore[arg-type]
    columns.add_argument("--cluster", metavar="COLUMN", help="labels of rows sampled or treated together")
    columns.add_argument("--weights", metavar="COLUMN", help="sampling weights")
    columns.add_argument(
        "--propensity", metavar="COLUMN|NUMBER", help="the known chance of treatment; by arm, as call=0.2,visit=p_visit"
    )
    columns.add_argument(
        "--exposure", metavar="COLUMN", help="over which --outcome was counted; for effects on its rate"
    )
    survival = parser.add_argument_group("survival (--outcome is the time)")
    survival.add_argument("--event", metavar="COLUMN", help="1 where the event was seen, 0 where the row was censored")
    survival.add_argument("--event-value", metavar="LABEL", help="the value of --event that means the event")
    survival.add_argument("--horizon", type=float, metavar="TIME", help="up to which survival is compared")
    survival.add_argument("--measure", choices=["restricted_mean", "probability"], help="default restricted_mean")
    rows = parser.add_argument_group("rows")
    rows.add_argument("--treated", metavar="LABEL", help="the treated arm")
    rows.add_argument("--control", metavar="LABEL", help="the control arm; with --treated, other arms are left out")
    rows.add_argument("--drop-missing", action="store_true", help="leave out rows with no outcome or treatment")
    decision = parser.add_argument_group("whom to treat")
    decision.add_argument(
        "--cost",
        metavar="NUMBER|COLUMN",
        help="of treating one row, in the outcome's units; by arm, as call=2,visit=price; for a dose, of one unit",
    )
    decision.add_argument(
        "--budget", type=float, help="the most to spend, as a mean over all rows; with no --cost, the share to treat"
    )
    decision.add_argument("--minimise", "--minimize", action="store_true", help="a lower outcome is better")
    decision.add_argument("--depth", type=int, choices=[1, 2], help="give the rule as a tree of so many questions")
    methods = parser.add_argument_group("methods")
    methods.add_argument(
        "--methods",
        help="of bcf,bart,s,t,x,dr,r,ipw,forest,boosting (default bcf,dr,x; for a dose or an instrument bcf,r,forest)",
    )
    methods.add_argument("--resamples", type=int, default=100, help="for the bootstrap; 0 for none (default 100)")
    methods.add_argument("--out-of-fold", action="store_true", help="give Bayesian models held-out effects too")
    methods.add_argument(
        "--likelihood", default="auto", choices=["auto", "normal", "probit", "poisson", "negative_binomial"]
    )
    methods.add_argument("--noise", default="auto", choices=["auto", "even", "uneven"])
    methods.add_argument("--sampler", choices=["gibbs", "pymc-bart"], help="default gibbs, or pymc-bart for counts")
    for name, meaning in (("draws", "kept draws"), ("tune", "warm-up draws"), ("thin", "sweeps for each draw")):
        methods.add_argument(f"--{name}", type=int, help=f"{meaning}, in each chain")
    methods.add_argument("--dose-columns", type=int, metavar="N", help="of a curve's spline; 1 is a straight line")
    methods.add_argument("--save-learners", action="store_true", help="also save the frequentist fits, as pickles")
    methods.add_argument("--seed", type=int, default=0, help="default 0")


def _add_score(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("model", type=Path, help="a fit written by compare or by save()")
    parser.add_argument("file", type=Path, help="the new rows; Parquet is read a batch at a time")
    parser.add_argument("--out", type=Path, metavar="FILE", help="a .csv or .parquet file (default CSV on the screen)")
    parser.add_argument("--propensity", metavar="COLUMN|NUMBER", help="if the model cannot compute it")
    parser.add_argument("--no-pickle", action="store_true", help="refuse a frequentist fit, which can run any code")


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="bayescate", description="Estimate how a treatment's effect varies.")
    parser.add_argument("--version", action="version", version=f"bayescate {__version__}")
    commands = parser.add_subparsers(dest="command", required=True)
    for name, add, summary in (
        ("compare", _add_compare, "Fit several methods, and write report.html, effects.csv and each Bayesian fit."),
        ("score", _add_score, "Estimate the effect of new rows with a saved fit."),
    ):
        # An abbreviation that works today would break when a flag is added.
        command = commands.add_parser(name, help=summary, description=summary, allow_abbrev=False)
        add(command)
        _add_shared(command)
    return parser
