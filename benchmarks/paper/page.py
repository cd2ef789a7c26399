"""What an experiment found, as it goes into paper.md. Verdicts are computed, never typed."""

import re
from collections import Counter
from collections.abc import Iterable
from typing import NamedTuple

from benchmarks.common import REFERENCE, table, write_section

HELD, PARTLY, FAILED = "held", "**held in part**", "**did not hold**"
CLEARLY_LESS = 0.95  # a ratio between this and 1 is a tie


class Claim(NamedTuple):
    """A statement of the paper, whether it came true in each case tried, and the figures."""

    statement: str
    outcomes: Iterable[object]
    evidence: str

    def row(self) -> tuple[str, str, str]:
        outcomes = {bool(outcome) for outcome in self.outcomes}
        verdict = PARTLY if len(outcomes) > 1 else HELD if outcomes.pop() else FAILED
        return self.statement, verdict, self.evidence


class Findings(NamedTuple):
    """`parts` are tables and paragraphs."""

    parts: list[str]
    claims: list[Claim]


def write(number: int, findings: Findings) -> None:
    claims = table(("The paper's claim", "Verdict", "Evidence"), map(Claim.row, findings.claims))
    write_section("paper", f"experiment-{number}", "\n\n".join([*findings.parts, claims]))


def write_summary() -> None:
    """From the page itself, so that it stays right when only some experiments are rerun."""
    text, rows = (REFERENCE / "paper.md").read_text(encoding="utf-8"), []
    for number, section in re.findall(r"<!-- experiment-(\d) -->(.*?)<!-- /", text, re.DOTALL):
        for statement, verdict in re.findall(r"^\| (.*?) \| (.*?) \|", section, re.MULTILINE):
            if verdict in (HELD, PARTLY, FAILED):
                rows.append((statement, verdict, number))
    counts = Counter(verdict for _, verdict, _ in rows)
    tally = (
        f"Of {len(rows)} claims, {counts[HELD]} held, {counts[PARTLY]} held in part and "
        f"{counts[FAILED]} did not hold. These are the ones that fell short:"
    )
    short = table(("The paper's claim", "Verdict", "Experiment"), (r for r in rows if r[1] != HELD))
    write_section("paper", "summary", f"{tally}\n\n{short}")


def listed(values: Iterable[object], style: str = "") -> str:
    """As in "1, 2 and 3"."""
    *others, last = (format(value, style) for value in values)
    return f"{', '.join(others)} and {last}" if others else last
