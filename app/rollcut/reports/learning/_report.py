"""The scores, the predictions, the next cuts, and `learned.json`."""

import json
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from rollcut.case.milling.building._learned import Fingerprint, stored_form
from rollcut.milling.dynamics._job import Job
from rollcut.milling.geometry._cutter import Cut
from rollcut.milling.learning._learning import Learning
from rollcut.milling.learning._trial import Trial
from rollcut.milling.stability._lobes import RISK
from rollcut.reports._folder import Writer
from rollcut.reports._report import Report
from rollcut.reports._tables import Table
from rollcut.reports.learning._parameters import parameters
from rollcut.reports.milling._lobes import chance

if TYPE_CHECKING:
    from rollcut.reports._page import Page

_RESULTS = {False: "stable", True: "chatter", None: ""}
_MOST_ROWS = 200  # on the page


def _sizes(cuts: Sequence[Cut]) -> dict[str, list[float]]:
    return {
        "spindle_speed_rpm": [round(60 * cut.speed, 6) for cut in cuts],
        "axial_depth_mm": [round(1e3 * cut.axial_depth, 9) for cut in cuts],
        "radial_depth_mm": [round(1e3 * cut.radial_depth, 9) for cut in cuts],
    }


def _words(cut: Cut) -> list[str]:
    return [
        f"{60 * cut.speed:.0f}",
        f"{1e3 * cut.axial_depth:.4g}",
        f"{1e3 * cut.radial_depth:.4g}",
    ]


def _result(trial: Trial) -> str:
    pitch = f" at {trial.frequency:.0f} Hz" if trial.frequency else ""
    return _RESULTS[trial.chatters] + pitch + f" ({trial.sound})" * bool(trial.sound)


@dataclass(frozen=True, eq=False)
class LearningReport(Report):
    """`job` is as it was before learning."""

    job: Job
    part: Fingerprint | None
    found: Learning

    def _scores(self) -> dict[str, int]:
        found = self.found
        return {
            "cuts": len(found.labelled),
            "right_if_always_stable": found.right(np.zeros_like(found.before)),
            "right_before": found.right(found.before),
            "right_after": found.right(found.probabilities > 0.5),
        }

    def findings(self) -> dict[str, Any]:
        found = self.found
        proposed = {**_sizes(found.next_cuts), "chatter_probability": found.next_probabilities}
        return {
            "score": self._scores(),
            "parameters": [own._asdict() for own in parameters(self.job, found)],
            "limit_scatter": found.scatter,
            "wrong_label_rate": found.wrong_labels,
            "effective_sample_size": found.effective_size,
            "next_cuts": [
                dict(zip(proposed, row, strict=True))
                for row in zip(*proposed.values(), strict=True)
            ],
        }

    def headline(self) -> str:
        count, always, before, after = self._scores().values()
        if not count:
            return f"No cut has a result yet. Start with the {len(self.found.next_cuts)} in next-cuts.csv."
        return (
            f"After learning from {count} cut{'s' * (count > 1)}, the model calls {after} of them right. The "
            f'case as it stands calls {before} right, and "always stable" {always}.'
        )

    def facts(self) -> list[tuple[str, str]]:
        found, lobes = self.found, self.found.lobes[0]
        cautious, bold = np.quantile(lobes.limits, [RISK, 1 - RISK], axis=0)
        best = np.argmax(lobes.speeds * cautious)
        return [
            (
                f"Removes the most at under {RISK:.0%} chance of chatter",
                f"{1e3 * cautious[best]:.3g} mm at {60 * lobes.speeds[best]:.0f} rpm",
            ),
            (
                "The limit is known",
                f"to about ±{np.median((bold - cautious) / (bold + cautious)):.0%}, four times in five",
            ),
            ("Try next", f"the {len(found.next_cuts)} cuts of next-cuts.csv"),
            ("Effective sample size", f"{found.effective_size:.0f}"),
            (
                "To use it",
                'copy learned.json beside the case, and set tool.learned = "learned.json"',
            ),
        ]

    def tables(self) -> dict[str, Table]:
        found, trials = self.found, self.found.trials
        headings = ("speed [rpm]", "axial depth [mm]", "radial depth [mm]")
        return {
            "predictions.csv": {
                **_sizes([trial.cut for trial in trials]),
                "feed_per_tooth_mm": [1e3 * trial.cut.feed_per_tooth for trial in trials],
                "direction": [trial.cut.direction for trial in trials],
                "result": [_RESULTS[trial.chatters] for trial in trials],
                "chatter_frequency_hz": [trial.frequency or np.nan for trial in trials],
                "chatter_probability": found.probabilities,
            },
            "next-cuts.csv": {
                **dict(zip(headings, _sizes(found.next_cuts).values(), strict=True)),
                "result": [""] * len(found.next_cuts),
            },
        }

    def other_files(self) -> dict[str, Writer]:
        found = self.found
        widths = [found.trials[n].cut.radial_depth for n in found.labelled]
        text = json.dumps(stored_form(self.job, self.part, [found.central, *found.draws], widths))
        return {"learned.json": lambda path: path.write_text(text + "\n", encoding="utf-8")}

    def page(self) -> "Page":
        from rollcut.reports._page import Block, Page
        from rollcut.reports.learning._figures import lobes_block

        found, sizes = self.found, ["Speed (rpm)", "Depth (mm)", "Width (mm)"]
        proposed = [
            [*_words(cut), chance(own)]
            for cut, own in zip(found.next_cuts, found.next_probabilities, strict=True)
        ]
        learned = [
            [
                own.name + f" ({own.unit})" * bool(own.unit),
                f"{own.stated:.4g}",
                f"{own.median:.4g}",
                f"{own.low:.4g} to {own.high:.4g}",
            ]
            for own in parameters(self.job, found)
        ]
        cuts = [
            [
                str(trial.line),
                *_words(trial.cut),
                _result(trial),
                _RESULTS[bool(before)],
                chance(own),
            ]
            for trial, before, own in zip(
                found.trials, found.before, found.probabilities, strict=True
            )
        ]
        blocks = [
            *(lobes_block(found, lobes) for lobes in found.lobes),
            Block(
                "The next cuts",
                "Together they would tell the most about the limit. About half will chatter, so be ready to "
                "stop. Add them to the table with their results, and learn again.",
                table=[[*sizes, "Chance of chatter"], *proposed],
            ),
            Block(
                "What was learned",
                "Cuts fix the limit better than any one of these, as they can stand in for each other.",
                table=[["", "The case", "Median", "90 % interval"], *learned],
            ),
        ]
        if cuts:
            headings = ["Line", *sizes, "Result", "The case as it stands", "Chance of chatter now"]
            text = (
                "The score after learning is on the cuts that it learned from, and so flatters it."
            )
            text += " predictions.csv has the other rows." * (len(cuts) > _MOST_ROWS)
            blocks.append(Block("The test cuts", text, table=[headings, *cuts[:_MOST_ROWS]]))
        return Page(self.headline(), blocks)
