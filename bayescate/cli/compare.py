"""`bayescate compare`"""

import sys
import tempfile
import warnings
from argparse import Namespace
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from itertools import chain
from pathlib import Path

import numpy as np

from bayescate.cli.selection import Selection, select
from bayescate.cli.shared import asked_contrasts, columns_in, connect, given_cost, with_identifiers, write_csv
from bayescate.core.sample import check_sample
from bayescate.datasets import simulation

CURVE, REPORT = "dose_response.csv", "report.html"
_FILE_FLAGS = (
    "outcome",
    "treatment",
    "dose",
    "instrument",
    "event",
    "horizon",
    "exposure",
    "covariates",
    "exclude",
    "categorical",
    "cluster",
    "weights",
    "propensity",
    "id",
)


def run(arguments: Namespace, stack: ExitStack) -> None:
    selection = select(arguments) if arguments.file else _simulated(arguments)
    print(f"{len(selection.data['X']):,} rows of {arguments.file or 'a simulation'}", selection.account, sep="\n")
    print(*selection.notes, sep="\n", flush=True)
    sample = check_sample(**{name: value for name, value in selection.data.items() if name != "true_effect"})
    asked = asked_contrasts(arguments, sample)
    _check_output(arguments.out, arguments.file)

    # Loaded only now, so that bad input is refused at once.
    from bayescate.analysis.comparing import compare
    from bayescate.analysis.methods import BAYESIAN, FREQUENTIST, default_methods, named_methods
    from bayescate.core.parallel.progress import stage
    from bayescate.report.findings import Findings, wrapped
    from bayescate.report.findings.cautions import extrapolated
    from bayescate.report.findings.decision import Goal
    from bayescate.report.page import page_of

    goal = Goal(0 if selection.cost is None else selection.cost, arguments.budget, arguments.depth, arguments.minimise)
    goal.check(sample)
    bayesian = {name: getattr(arguments, name) for name in ("likelihood", "noise", "draws", "tune", "thin")}
    bayesian["sampler"] = arguments.sampler or "gibbs"
    keys = default_methods(sample.designs)
    if arguments.methods is not None:
        keys = [key.strip().lower() for key in arguments.methods.split(",")]
    estimators = named_methods(keys, arguments.resamples, **bayesian)
    connect(arguments.scheduler, stack)
    arguments.out.mkdir(parents=True, exist_ok=True)
    # Files move into place only when all are complete.
    staging = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix=".incomplete-", dir=arguments.out)))
    options = {"level": arguments.level, "random_state": arguments.seed, "n_jobs": arguments.jobs}
    options |= {"out_of_fold": arguments.out_of_fold, "progressbar": not arguments.quiet}
    with _holding_back_warnings() as told_with_the_findings:
        result = compare(estimators, **selection.data, **options)
        told_with_the_findings += [*result.failures.values(), *chain(*result.warnings.values())]
    if (arguments.at, arguments.against) != (None, None):
        result = result.contrast(**asked)
    findings, effects = Findings(result, goal), result.to_frame()
    if (lacking := extrapolated(result)) is not None:
        effects["extrapolated"] = result.sample.on_whole_index(np.where(lacking, "yes", "no").astype(object), np.nan)
    if not arguments.instrument:
        effects["recommended_dose" if arguments.dose else "recommended_arm"] = findings.recommended()
    write_csv(with_identifiers(effects, selection.table, arguments.id), staging / "effects.csv")
    if arguments.dose:
        with findings.cautions.surviving(CURVE):
            write_csv(result.dose_response().reset_index(), staging / CURVE)
    fits = {name: arguments.out / f"{name.lower()}.nc" for name, _ in BAYESIAN.values()}
    fits |= {name: arguments.out / f"{name.lower()}.fit" for name, _ in FREQUENTIST.values()}
    saved = {
        name: fit for name, fit in result.estimators.items() if arguments.save_learners or name in result.fits.bayesian
    }
    # A fit may have taken hours, and its name does not prove that the command wrote it, so it is never removed.
    earlier = [
        f"{path} is a fit from an earlier run, and does not belong to these results."
        for name, path in fits.items()
        if name not in saved and path.exists()
    ]
    if not arguments.dose and (arguments.out / CURVE).exists():
        earlier.append(f"{arguments.out / CURVE} is from an earlier run, and does not belong to these results.")
    for name, estimator in saved.items():
        if selection.table is not None:
            estimator.file_reading_ = selection.table.memory(selection.data["X"]).to_json()
        estimator.save(staging / fits[name].name)
    with stage(None if arguments.quiet else "Writing the report"):
        (staging / REPORT).write_text(page_of(findings, selection.title, selection.notes + earlier), encoding="utf-8")
    written = [path.replace(arguments.out / path.name) for path in sorted(staging.iterdir())]
    print(f"\nWrote {', '.join(str(path) for path in written if path.name != REPORT)}", *earlier, sep="\n")
    print(f"\n{findings.text()}\n", flush=True)
    for caution in findings.cautions:
        print(wrapped(f"Warning: {caution}"), end="\n\n", file=sys.stderr, flush=True)
    print(f"The report is {arguments.out / REPORT}")


@contextmanager
def _holding_back_warnings() -> Iterator[list[str]]:
    with warnings.catch_warnings(record=True) as caught:
        held: list[str] = []
        yield held
    for one in caught:
        if not any(text in str(one.message) for text in held):
            warnings.warn_explicit(one.message, one.category, one.filename, one.lineno)


def _simulated(arguments: Namespace) -> Selection:
    if given := [flag for flag in _FILE_FLAGS if getattr(arguments, flag)]:
        raise ValueError(
            f"--{given[0]} needs a file. Give it first: bayescate compare FILE --outcome ... --treatment ..."
        )
    if columns_in(cost := given_cost(arguments.cost)):
        raise ValueError(f"--cost {arguments.cost} names a column, which needs a file. Give a number.")
    study = simulation(setting=1, random_state=abs(arguments.seed))
    data = {"X": study.X, "treatment": study.treatment, "outcome": study.outcome, "true_effect": study.true_effect}
    data["propensity"] = 0.5
    account = f"  covariates: {', '.join(study.X.columns)}"
    return Selection(None, data, [f"The data were {study.source}."], account, cost, "A simulated trial")


def _check_output(folder: Path, source: Path | None) -> None:
    if folder.exists() and not folder.is_dir():
        raise ValueError(f"--out {folder} is a file. Give a folder.")
    if source is not None and source.resolve() in [(folder / name).resolve() for name in ("effects.csv", CURVE)]:
        raise ValueError(f"The results would replace {source}, which is the input. Give another folder with --out.")
