"""preset=precise against NGSolve's hp finite elements on seeded random domains.

Results are kept in runs/domains, and those found there are not computed again. Only a run of all seeds at the default
tolerance is published.
"""

import argparse
import json
from importlib.metadata import version

import yaml

from benchmarks.domains.draw import comparison_points, draw
from benchmarks.domains.report import Comparison, summary
from benchmarks.domains.results import by_elements, by_tfi
from benchmarks.domains.statement import config
from benchmarks.publish import hardware, publish, short

COUNT = 250
TOLERANCE = 1e-8


def one_reference(seed: int) -> dict[str, object]:
    from benchmarks.domains.reference import reference

    values, doubt = reference(drawn := draw(seed), comparison_points(drawn))
    return {"doubt": doubt, "values": values.tolist()}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("seeds", nargs="*", type=int, help="by default, the first COUNT")
    parser.add_argument("--count", type=int, default=COUNT, help="default: %(default)s")
    parser.add_argument("--tolerance", type=float, default=TOLERANCE, help="tfi's; default: %(default)s")
    parser.add_argument("--references", action="store_true", help="compute the references only")
    parser.add_argument("--again", action="store_true", help="redo tfi's results, or with --references those")
    parser.add_argument("--yaml", type=int, metavar="SEED", help="print this seed's problem file, and solve nothing")
    parser.add_argument("--one", type=int, help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.one is not None:
        print(json.dumps(one_reference(arguments.one)))
        return
    if arguments.yaml is not None:
        problem = config(draw(arguments.yaml)) | {"tolerance": arguments.tolerance}
        print(yaml.safe_dump(problem, sort_keys=False, default_flow_style=None, width=1000), end="")
        return
    seeds, cases = arguments.seeds or list(range(arguments.count)), []
    for seed in seeds:
        drawn = draw(seed)
        reference = by_elements(seed, drawn, arguments.again and arguments.references)
        if arguments.references or "failure" in reference:
            verdict = reference.get("failure") or f"doubt {short(reference['doubt'])}"
            print(f"{seed}, reference, {reference['seconds']:.1f} s: {verdict}", flush=True)
        if not arguments.references:
            found = by_tfi(seed, drawn, arguments.tolerance, arguments.again)
            cases.append(Comparison.of(seed, drawn, found, reference))
            print(cases[-1], flush=True)
    if not cases:
        return
    text = f"{summary(cases, arguments.tolerance)}\n\nNGSolve {version('ngsolve')}. Hardware: {hardware()}."
    if seeds == list(range(COUNT)) and arguments.tolerance == TOLERANCE:
        publish("results.md", "domains", text)
    else:
        print(text)


if __name__ == "__main__":
    main()
