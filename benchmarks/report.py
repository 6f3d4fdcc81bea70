"""Markdown tables, and the command line that puts them into a page of the docs."""

import argparse
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path

ROOT = Path(__file__).parents[1]
DATA = ROOT.parent / "shared" / "data"


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """A Markdown table."""
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)


def figure(value: float) -> str:
    """Two or three significant digits."""
    return f"{value:,.0f}" if value >= 20 else f"{value:.1f}" if value >= 2 else f"{value:.2f}"


def verdict(value: float, target: float, at_least: bool = False, unit: str = "x") -> str:
    """A target, and whether `value` meets it."""
    met = value >= target if at_least else value <= target
    return f"{'at least' if at_least else 'at most'} {target:g}{unit}: {'met' if met else '**missed**'}"


def run_sections(sections: Mapping[str, Callable[[], str]], page: str, description: str | None) -> int:
    """Run the sections named on the command line; return 1 if a target was missed."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("names", nargs="*", metavar="SECTION", help=f"default: all of {', '.join(sections)}")
    parser.add_argument("--write", action="store_true", help=f"replace their tables in docs/{page}")
    arguments = parser.parse_args()
    if unknown := set(arguments.names) - set(sections):
        parser.error(f"unknown section {unknown.pop()}")
    missed = False
    for name in arguments.names or sections:
        text = sections[name]()
        print(f"\n## {name}\n\n{text}", flush=True)
        missed |= "**missed**" in text
        if arguments.write:
            path = ROOT / "docs" / page
            before, marker, rest = path.read_text().partition(f"<!-- {name} -->\n")
            path.write_text(f"{before}{marker}\n{text}\n\n{rest[rest.index('<!-- end -->') :]}")
    return int(missed)
