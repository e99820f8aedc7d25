"""Redraw every experiment of Kamath and Seelamantula (arXiv 2306.05103) and print the tables."""

import argparse
from pathlib import Path

from paper import exact, plots, sparse


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("-o", "--output", type=Path, default=Path("paper-plots"), help="a folder")
    parser.add_argument("--signals", type=int, default=100, help="random signals for each degree")
    options = parser.parse_args()
    if options.signals < 1:
        parser.error("--signals must be 1 or more")
    options.output.mkdir(parents=True, exist_ok=True)

    cases = exact.cases()
    print(exact.table(cases), exact.random_table(options.signals), sep="\n\n", flush=True)
    plots.save(plots.exact_recovery(cases), options.output / "paper_exact.png")
    plots.save(plots.proximal_operators(), options.output / "paper_prox.png")

    studies = [sparse.study(degree, options.signals) for degree in sparse.DEGREES]
    print("", sparse.table(studies), sparse.rank_table(studies), sep="\n\n")
    plots.save(plots.sparse_examples(studies), options.output / "paper_sparse.png")
    plots.save(plots.trends(studies), options.output / "paper_trends.png")
    print(f"\nThe plots are in {options.output}")


if __name__ == "__main__":
    main()
