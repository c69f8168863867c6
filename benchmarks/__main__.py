"""python -m benchmarks [SECTION ...] prints the rows of docs/performance.md."""

import os
import platform
import sys
import tempfile

from benchmarks import assessment, checking, commands, conditioning, growth, importing, loop, paired, starter

SECTIONS = {
    "loop": loop.closed_loop,
    "paired": paired.paired_loop,
    "simd": loop.simd,
    "everyday": commands.everyday,
    "scaling": commands.scaling,
    "growth": growth.growth,
    "check": checking.checking,
    "indices": commands.indices,
    "import": importing.importing,
    "starter": starter.starter,
    "assessment": assessment.assessment,
    "conditioning": conditioning.conditioning,
}


def main(names: list[str]) -> None:
    if set(names) - set(SECTIONS):
        raise SystemExit(f"The sections are {', '.join(SECTIONS)}.")
    print(
        f"{os.cpu_count()} cores, {platform.machine()}, Python {platform.python_version()}\n\n| Measure | Result |\n"
        "|---|---|"
    )
    with tempfile.TemporaryDirectory() as cache:
        os.environ["MSE_CACHE"] = cache
        os.environ.pop("PYTHONDONTWRITEBYTECODE", None)  # an installed package has its bytecode
        for name in names or SECTIONS:
            for measure, result in SECTIONS[name]():
                print(f"| {measure} | {result} |", flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])
