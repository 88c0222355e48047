"""The mutation score on a seeded random sample of mutmut's mutants. Prints those that survive.

python -m benchmarks.mutation --sample 300
"""

import argparse
import random
import subprocess
from collections import Counter

from mutmut.__main__ import collect_source_file_mutation_data, create_mutants
from mutmut.stats import status_by_exit_code
from mutmut.utils.file_utils import copy_src_dir

CAUGHT = ("killed", "timeout")


def statuses() -> dict[str, str]:
    return {name: status_by_exit_code[code] for _, name, code in collect_source_file_mutation_data(mutant_names=[])[0]}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--sample", type=int, default=300)
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    copy_src_dir()
    create_mutants(1)
    names = sorted(statuses())
    chosen = sorted(random.Random(arguments.seed).sample(names, min(arguments.sample, len(names))))
    subprocess.run(["mutmut", "run", "--max-children", "1", *chosen], check=True)
    results = statuses()
    print(*(f"{name}: {results[name]}" for name in chosen if results[name] not in CAUGHT), sep="\n")
    counts = Counter(results[name] for name in chosen)
    print(f"{sum(counts[status] for status in CAUGHT)} of {len(chosen)} caught, of {len(names)} in all: {dict(counts)}")


if __name__ == "__main__":
    main()
