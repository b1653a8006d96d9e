"""What a benchmark found, and its Markdown tables."""

from dataclasses import dataclass

from benchmarks.measure import FLOOR_FLOPS, Fit


@dataclass
class Answer:
    is_right: bool
    evidence: str

    def __str__(self):
        return f"{'right' if self.is_right else 'WRONG'}: {self.evidence}"


def _verdict(target, is_met, bench):
    """Targets hold at full size only."""
    return f"{target}: {'met' if is_met else 'missed'}" if target and bench.scale == 1 else ""


@dataclass
class Timing:
    """One model, against targets for the whole command."""

    name: str
    fit: Fit
    answer: Answer
    most_floors: float | None = None
    most_gigabytes: float | None = None

    def rows(self, bench):
        yield "Whole commands", self._totals(bench)
        yield "Seconds by stage", self._stages()

    def _totals(self, bench):
        fit, equations, floors = self.fit, self.fit.results["equations"], self.fit.seconds / bench.floor
        limits = [(floors, self.most_floors, "floors"), (fit.gigabytes, self.most_gigabytes, "GB")]
        verdicts = [_verdict(f"{most:g} {unit}", got <= most, bench) for got, most, unit in limits if most]
        flops = equations.get("factor_flops")
        return {
            "Model": self.name,
            "Equations": f"{equations['size']:,}",
            "Iterations": fit.results["iterations"] or f"{equations['rounds']} rounds",
            "Gflop a factor": f"{flops / 1e9:,.2f}" if flops else "",
            "Of BLAS rate": f"{self._rate() * bench.floor / FLOOR_FLOPS:.0%}" if flops else "",
            "Seconds": f"{fit.seconds:.1f}",
            "Floors": f"{floors:.2f}",
            "Peak GB": f"{fit.gigabytes:.2f}",
            "Target": "; ".join(filter(None, verdicts)),
            "Answer": self.answer,
        }

    def _rate(self):
        """Over the iterations, crediting each with one factor and one selected inverse, which costs two."""
        results = self.fit.results
        flops = 3 * results["equations"]["factor_flops"] * max(results["iterations"], 1)
        return flops / results["seconds"]["iterations"]

    def _stages(self):
        stages = {name: seconds for name, seconds in self.fit.results["seconds"].items() if name != "total"}
        stages["imports, output and the rest"] = self.fit.seconds - sum(stages.values())
        return {"Model": self.name} | {name: f"{seconds:.2f}" for name, seconds in stages.items()}


@dataclass
class Comparison:
    """Our seconds over those of a baseline in the same run."""

    name: str
    seconds: float
    baseline: str
    baseline_seconds: float
    answer: Answer
    most_ratio: float | None = 1.0

    def rows(self, bench):
        ratio, most = self.seconds / self.baseline_seconds, self.most_ratio
        row = {
            "Run": self.name,
            "Seconds": f"{self.seconds:.2f}",
            "Against": self.baseline,
            "Its seconds": f"{self.baseline_seconds:.2f}",
            "Ratio": f"{ratio:.3f}",
            "Target": _verdict(f"{most:.2f}", ratio <= most, bench) if most else "",
            "Answer": self.answer,
        }
        yield "Comparisons", row


def markdown(rows):
    """A table of dicts. A column that only some rows have goes before the one that follows it there."""
    columns = []
    for row in rows:
        place = len(columns)
        for name in reversed(row):
            if name not in columns:
                columns.insert(place, name)
            place = columns.index(name)
    lines = [columns, ["---"] * len(columns), *([row.get(name, "") for name in columns] for row in rows)]
    return "\n".join(f"| {' | '.join(map(str, line))} |" for line in lines)
