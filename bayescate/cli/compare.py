"""`bayescate compare`"""

import tempfile
from argparse import Namespace
from contextlib import ExitStack
from pathlib import Path

from bayescate.cli.selection import Selection, select
from bayescate.cli.shared import connect, with_identifiers, write_csv
from bayescate.core.sample import check_sample
from bayescate.datasets import simulation

_FILE_FLAGS = ("outcome", "treatment", "covariates", "exclude", "categorical", "cluster", "weights", "propensity", "id")


def run(arguments: Namespace, stack: ExitStack) -> None:
    selection = select(arguments) if arguments.file else _simulated(arguments)
    print(f"{len(selection.data['X']):,} rows of {arguments.file or 'a simulation'}", selection.account, sep="\n")
    print(*selection.notes, sep="\n", flush=True)
    check_sample(**{name: value for name, value in selection.data.items() if name != "true_effect"})
    _check_output(arguments.out, arguments.file)

    # Loaded only now, so that bad input is refused at once.
    from bayescate.analysis.comparing import compare
    from bayescate.analysis.methods import BAYESIAN, named_methods
    from bayescate.bayes.design import COUNTS
    from bayescate.bayes.estimator import BayesianEstimator
    from bayescate.report.findings import number

    bayesian = {name: getattr(arguments, name) for name in ("likelihood", "noise", "draws", "tune", "thin")}
    bayesian["sampler"] = arguments.sampler or ("pymc-bart" if arguments.likelihood in COUNTS else "gibbs")
    keys = [key.strip().lower() for key in arguments.methods.split(",")]
    estimators = named_methods(keys, arguments.resamples, **bayesian)
    connect(arguments.scheduler, stack)
    arguments.out.mkdir(parents=True, exist_ok=True)
    # Files move into place only when all are complete.
    staging = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix=".incomplete-", dir=arguments.out)))
    options = {"level": arguments.level, "random_state": arguments.seed, "n_jobs": arguments.jobs}
    result = compare(
        estimators, **selection.data, **options, out_of_fold=arguments.out_of_fold, progressbar=not arguments.quiet
    )
    write_csv(with_identifiers(result.to_frame(), selection.table, arguments.id), staging / "effects.csv")
    fits = {name: arguments.out / f"{name.lower()}.nc" for name, _ in BAYESIAN.values()}
    # A fit may have taken hours, and its name does not prove that the command wrote it, so it is never removed.
    earlier = [
        f"{path} is a fit from an earlier run, and does not belong to these results."
        for name, path in fits.items()
        if name not in result.estimators and path.exists()
    ]
    result.to_html(staging / "report.html", notes=selection.notes + earlier)
    print(f"\n{result!r}\n\nAverage effect\n{result.average_effects().to_string(float_format=number)}")
    for name, estimator in result.estimators.items():
        if isinstance(estimator, BayesianEstimator):
            if selection.table is not None:
                estimator.file_reading_ = selection.table.memory(selection.data["X"]).to_json()
            estimator.save(staging / fits[name].name)
            print(f"\n{name}: {estimator.diagnose()!r}")
    written = [path.replace(arguments.out / path.name) for path in sorted(staging.iterdir())]
    print(f"\nWrote {', '.join(map(str, written))}", *earlier, sep="\n")


def _simulated(arguments: Namespace) -> Selection:
    if given := [flag for flag in _FILE_FLAGS if getattr(arguments, flag)]:
        raise ValueError(
            f"--{given[0]} needs a file. Give it first: bayescate compare FILE --outcome ... --treatment ..."
        )
    study = simulation(setting=2, random_state=abs(arguments.seed))
    data = {"X": study.X, "treatment": study.treatment, "outcome": study.outcome, "true_effect": study.true_effect}
    account = f"  covariates: {', '.join(study.X.columns)}"
    return Selection(None, data, [f"The data were {study.source}."], account)


def _check_output(folder: Path, source: Path | None) -> None:
    if folder.exists() and not folder.is_dir():
        raise ValueError(f"--out {folder} is a file. Give a folder.")
    if source is not None and source.resolve() == (folder / "effects.csv").resolve():
        raise ValueError(f"The results would replace {source}, which is the input. Give another folder with --out.")
