"""The cache saves work, and never changes a result."""

import pytest

import rollcut
from helpers import case


@pytest.mark.slow
def test_the_cache_serves_another_speed_and_tool_and_mends_itself(tmp_path, monkeypatch):
    from rollcut.milling.part import _modes
    from rollcut.readers.cad import _part

    monkeypatch.setenv("ROLLCUT_CACHE", str(tmp_path))
    calls = []
    for module, name in ((_part, "_run_mesher"), (_modes, "natural_modes")):
        original = getattr(module, name)
        monkeypatch.setattr(
            module,
            name,
            lambda *a, name=name, original=original: calls.append(name) or original(*a),
        )

    def frequencies(**sections):
        calls.clear()
        return rollcut.modes(
            case("cad", {"workpiece.mesh_size": "20 mm", "tool.frf": None}, **sections), 3
        ).frequencies

    first = frequencies()
    assert calls == ["_run_mesher", "natural_modes"]
    assert frequencies(
        cut={"spindle_speed": "9000 rpm"}, tool={"diameter": "8 mm"}
    ) == pytest.approx(first)
    assert calls == []
    for entry in tmp_path.iterdir():
        content = bytearray(entry.read_bytes())
        content[len(content) // 2] ^= 1
        entry.write_bytes(content)
    assert frequencies() == pytest.approx(first)
    assert calls == ["_run_mesher", "natural_modes"]
    assert frequencies(workpiece={"material": "steel-4140"})[0] != pytest.approx(first[0], rel=1e-3)
    assert calls == ["natural_modes"]
