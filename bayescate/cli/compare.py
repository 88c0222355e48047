"""`bayescate compare`"""

import tempfile
from argparse import Namespace
from contextlib import ExitStack
from pathlib import Path

from bayescate.cli.selection import Selection, select
from bayescate.cli.shared import asked_contrasts, connect, with_identifiers, write_csv
from bayescate.core.sample import check_sample
from bayescate.datasets import simulation

CURVE = "dose_response.csv"
_FILE_FLAGS = (
    "outcome",
    "treatment",
    "dose",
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
    from bayescate.bayes.likelihoods import LIKELIHOODS
    from bayescate.report.findings import number

    bayesian = {name: getattr(arguments, name) for name in ("likelihood", "noise", "draws", "tune", "thin")}
    conjugate = LIKELIHOODS.get(arguments.likelihood, LIKELIHOODS["normal"]).conjugate
    bayesian["sampler"] = arguments.sampler or ("gibbs" if conjugate else "pymc-bart")
    keys = default_methods(sample.designs)
    if arguments.methods is not None:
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
    if (arguments.at, arguments.against) != (None, None):
        result = result.contrast(**asked)
    if arguments.dose:
        write_csv(result.dose_response().reset_index(), staging / CURVE)
    write_csv(with_identifiers(result.to_frame(), selection.table, arguments.id), staging / "effects.csv")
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
    result.to_html(staging / "report.html", notes=selection.notes + earlier)
    which = f" of {result.contrasts[0].words}" if arguments.dose or arguments.at else ""
    print(f"\n{result!r}\n\nAverage effect{which}\n{result.average_effects().to_string(float_format=number)}")
    for name, estimator in saved.items():
        if selection.table is not None:
            estimator.file_reading_ = selection.table.memory(selection.data["X"]).to_json()
        estimator.save(staging / fits[name].name)
        if name in result.fits.bayesian:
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
    if source is not None and source.resolve() in [(folder / name).resolve() for name in ("effects.csv", CURVE)]:
        raise ValueError(f"The results would replace {source}, which is the input. Give another folder with --out.")
