"""The figures of docs/learning.md. Run with -s to see them."""

import numpy as np
import pytest

import rollcut
from helpers import shared_file
from milling.learning.shop import TOOLS, chatters, machine, near_limit, proposed, table

pytestmark = [pytest.mark.study, pytest.mark.timeout(7200)]
COUNTS, UNSEEN = (6, 12, 18, 24), 150


def hidden_tool(seed):
    """Its name, its case, unseen cuts within 30 % of its limit, and which of them chatter."""
    random, tool = np.random.default_rng(seed), list(TOOLS)[seed % 2]
    count = len(TOOLS[tool][1])
    hidden = machine(tool, random.uniform(0.94, 1.06, count), random.uniform(0.7, 1.3, count))
    unseen = near_limit(hidden, UNSEEN, random)
    return tool, hidden, unseen, chatters(hidden, unseen)


def test_proposed_cuts_find_hidden_tools_sooner_than_random_ones(tmp_path):
    tools = [hidden_tool(seed) for seed in range(20)]
    truth = np.array([own[3] for own in tools])
    first = {tool: proposed(rollcut.learn(machine(tool), table(tmp_path))) for tool in TOOLS}

    def by_proposal(tool, hidden, unseen, truth):
        cuts, found = list(first[tool]), []
        for count in COUNTS:
            assert len(cuts) == count
            file = table(tmp_path, cuts, chatters(hidden, cuts), unseen)
            result = rollcut.learn(machine(tool), file)
            found.append(result.chatter_probabilities[count:])
            cuts += proposed(result)
        print(tool, np.mean((np.array(found) > 0.5) == truth, axis=1).round(3), flush=True)
        return found

    def by_chance(count):
        """Random speeds, and depths about the limit of the case as it stands."""
        found = []
        for seed, (tool, hidden, unseen, _) in enumerate(tools):
            cuts = near_limit(machine(tool), count, np.random.default_rng([seed, 1]), (0.5, 1.5))
            file = table(tmp_path, cuts, chatters(hidden, cuts), unseen)
            result = rollcut.learn(machine(tool, speeds=["12000 rpm"]), file)
            found.append(result.chatter_probabilities[count:])
        return np.mean((np.array(found) > 0.5) == truth)

    found = np.array([by_proposal(*own) for own in tools]).swapaxes(0, 1)
    right = np.mean((found > 0.5) == truth, axis=(1, 2))
    surprises = [truth[own < 0.1].mean() for own in found]
    before = np.mean([chatters(machine(tool), unseen) == own for tool, _, unseen, own in tools])
    print(f"before {before:.3f}, after {COUNTS}: {right}; chatter under 10 %: {surprises}")
    print("cuts under 10 %:", np.sum(found < 0.1, axis=(1, 2)), flush=True)
    assert right[-1] >= 0.92
    assert max(surprises) < 0.1
    enough = COUNTS[np.argmax(right >= 0.92)]
    random = by_chance(enough)
    print(f"{enough} random cuts: {random:.3f}")
    assert random < 0.92


def test_twenty_published_cuts_call_the_others_of_their_immersion(tmp_path):
    headings, *rows = shared_file("trials/slender-tool/cuts.csv").read_text().splitlines()
    means = []
    for width in ("0.4", "0.8", "4", "8"):
        cuts = [row.rsplit(",", 1) for row in rows if row.split(",")[2] == width]
        truth, scores = np.array([result == "chatter" for _, result in cuts]), []
        loaded = rollcut.load_case(
            shared_file("trials/slender-tool/case.toml"),
            {"cut.radial_depth": f"{width} mm", "lobes.speeds": ["20000 rpm"]},
        )
        for seed in range(20):
            is_other = np.random.default_rng(seed).permutation(len(cuts)) >= 20
            lines = [
                f"{cut},{'' if hide else result}"
                for (cut, result), hide in zip(cuts, is_other, strict=True)
            ]
            (tmp_path / "cuts.csv").write_text("\n".join([headings, *lines]))
            result = rollcut.learn(loaded, tmp_path / "cuts.csv")
            found, others = result.chatter_probabilities[is_other], truth[is_other]
            doubted = any("cannot explain" in own or "surprises" in own for own in result.warnings)
            low = found < 0.1
            scores.append(
                [
                    np.mean((found > 0.5) == others),
                    1 - others.mean(),
                    doubted,
                    low.sum(),
                    others[low].sum(),
                ]
            )
        right, always, doubted, low, surprises = np.mean(scores, axis=0)
        print(
            f"{width} mm: {right:.3f} right, always stable {always:.3f}, warned in {doubted:.2f}, "
            f"chatter under 10 % {surprises / low:.3f}",
            flush=True,
        )
        means.append(right)
        assert right > always
    print(f"mean {np.mean(means):.3f}")
    assert np.mean(means) >= 0.75
