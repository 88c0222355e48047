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
    parser.add_argument("--level", type=float, default=0.95, help="the level of the intervals (default 0.95)")
    parser.add_argument(
        "--at",
        metavar="ARM|DOSE",
        help="the arm or dose whose effect to give (default every arm, or the upper quartile)",
    )
    parser.add_argument(
        "--against",
        metavar="ARM|DOSE",
        help="what to compare it with (default the control); --at DOSE alone gives the slope",
    )
    parser.add_argument("--jobs", type=int, default=-1, help="number of cores (default all)")
    parser.add_argument("--scheduler", metavar="ADDRESS", help="run on this Dask scheduler's workers")
    parser.add_argument("--quiet", action="store_true", help="show no progress")
    reading = parser.add_argument_group("reading the file (all detected, where the file shows them)")
    reading.add_argument("--encoding", help="the text's encoding, such as cp1251")
    reading.add_argument("--delimiter", type=_delimiter, help="the character between cells, or tab")
    reading.add_argument(
        "--decimal",
        type=lambda t: DECIMALS.get(t, t),
        choices=[".", ","],
        metavar="{point,comma}",
        help="the decimal mark",
    )
    reading.add_argument("--dates", choices=DATE_ORDERS, help="whether 01/02/2024 starts with the day")
    reading.add_argument("--latest-year", type=int, metavar="YEAR", help="the latest year that two digits can mean")
    reading.add_argument("--sheet", help="the sheet of a workbook, or the data frame of an .RData file")
    for name in ("missing", "zero"):
        reading.add_argument(
            f"--{name}",
            action="append",
            default=[],
            metavar="TEXT",
            help=f"a code or word that means {name}; may be repeated",
        )
    limits = parser.add_argument_group("limits on the file")
    for name, most in vars(Limits()).items():
        limits.add_argument(
            f"--{name.replace('_', '-')}",
            type=int,
            default=most,
            metavar="N",
            help=f"refuse a file beyond this (default {most:,})",
        )


def _add_compare(parser: argparse.ArgumentParser) -> None:
    many = {"nargs": "+", "action": "extend", "default": [], "metavar": "COLUMNS"}
    parser.add_argument(
        "file",
        nargs="?",
        type=Path,
        help="the study, as text, Parquet, Feather, Stata, SPSS, SAS, R or a workbook (default a simulation)",
    )
    parser.add_argument(
        "--out",
        type=Path,
        default=Path("bayescate-results"),
        metavar="DIR",
        help="the folder for the results (default %(default)s)",
    )
    columns = parser.add_argument_group("columns (lists take commas or spaces)")
    columns.add_argument("--outcome", metavar="COLUMN", help="the result that the treatment may change")
    columns.add_argument(
        "--outcome-event", metavar="LABEL", help="of an outcome with two values, the one that counts as 1"
    )
    columns.add_argument("--treatment", metavar="COLUMN", help="each row's arm, of two or more")
    columns.add_argument("--dose", metavar="COLUMN", help="an amount, in place of --treatment")
    columns.add_argument(
        "--instrument", metavar="COLUMN", help="an offer or the like, of two values; gives the effect on compliers"
    )
    columns.add_argument("--covariates", help="default all columns that have no other role", **many)  # type: ignore[arg-type]
    columns.add_argument("--exclude", help="covariates to leave out", **many)  # type: ignore[arg-type]
    columns.add_argument("--categorical", help="columns whose numbers are labels", **many)  # type: ignore[arg-type]
    columns.add_argument("--cluster", metavar="COLUMN", help="labels of rows sampled or treated together")
    columns.add_argument("--weights", metavar="COLUMN", help="sampling weights")
    columns.add_argument(
        "--propensity", metavar="COLUMN|NUMBER", help="the known chance of treatment; by arm, as call=0.2,visit=p_visit"
    )
    columns.add_argument(
        "--exposure", metavar="COLUMN", help="the time over which --outcome was counted; gives effects on its rate"
    )
    survival = parser.add_argument_group("survival (--outcome is the time)")
    survival.add_argument("--event", metavar="COLUMN", help="1 where the event was seen, 0 where the row was censored")
    survival.add_argument("--event-value", metavar="LABEL", help="the value of --event that means the event")
    survival.add_argument("--horizon", type=float, metavar="TIME", help="the time up to which survival is compared")
    survival.add_argument(
        "--measure",
        choices=["restricted_mean", "probability"],
        help="the mean time without the event (default), or the chance of none by the horizon",
    )
    rows = parser.add_argument_group("rows")
    rows.add_argument("--treated", metavar="LABEL", help="the treated arm")
    rows.add_argument("--control", metavar="LABEL", help="the control arm; with --treated, other arms are left out")
    rows.add_argument("--drop-missing", action="store_true", help="leave out rows with no outcome or treatment")
    decision = parser.add_argument_group("whom to treat")
    decision.add_argument(
        "--cost",
        metavar="NUMBER|COLUMN",
        help="the cost for one row or unit of a dose, in the outcome's units; by arm, as call=2,visit=price",
    )
    decision.add_argument(
        "--budget", type=float, help="the most to spend, as a mean over all rows; with no --cost, the share to treat"
    )
    decision.add_argument("--minimise", "--minimize", action="store_true", help="a lower outcome is better")
    decision.add_argument("--depth", type=int, choices=[1, 2], help="give the rule as a tree of so many questions")
    methods = parser.add_argument_group("methods")
    methods.add_argument(
        "--methods",
        help="any of bcf,bart,s,t,x,dr,r,ipw,forest,boosting "
        "(default bcf,dr,x; for a dose or an instrument bcf,r,forest)",
    )
    methods.add_argument("--resamples", type=int, default=100, help="the bootstrap's refits; 0 for none (default 100)")
    methods.add_argument("--out-of-fold", action="store_true", help="give Bayesian models held-out effects too")
    methods.add_argument(
        "--likelihood",
        default="auto",
        choices=["auto", "normal", "probit", "poisson", "negative_binomial"],
        help="the outcome's distribution in the Bayesian models (default auto)",
    )
    methods.add_argument(
        "--noise",
        default="auto",
        choices=["auto", "even", "uneven"],
        help="whether the outcome's spread differs between rows (default auto)",
    )
    methods.add_argument(
        "--sampler", choices=["gibbs", "pymc-bart"], help="the Bayesian models' sampler (default gibbs)"
    )
    for name, meaning in (("draws", "kept draws"), ("tune", "warm-up draws"), ("thin", "sweeps for each draw")):
        methods.add_argument(f"--{name}", type=int, help=f"{meaning}, in each chain")
    methods.add_argument(
        "--dose-columns", type=int, metavar="N", help="how far a dose's curve can bend; 1 is a straight line"
    )
    methods.add_argument("--save-learners", action="store_true", help="also save the frequentist fits, as pickles")
    methods.add_argument("--seed", type=int, default=0, help="the seed of all random numbers (default 0)")


def _add_score(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("model", type=Path, help="a fit written by compare or by save()")
    parser.add_argument("file", type=Path, help="the new rows; Parquet is read a batch at a time")
    parser.add_argument("--out", type=Path, metavar="FILE", help="a .csv or .parquet file (default CSV on the screen)")
    parser.add_argument(
        "--propensity", metavar="COLUMN|NUMBER", help="the rows' chance of treatment, if the fit cannot compute it"
    )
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
