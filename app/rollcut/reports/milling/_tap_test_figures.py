"""The modes fitted to a tap test, over its data."""

from collections.abc import Sequence

import numpy as np

from rollcut.milling.measured._fit_checks import ModalFit
from rollcut.reports._page import BLUE, ORANGE, Block, figure


def fit_blocks(fits: Sequence[ModalFit]) -> list[Block]:
    return [block for fit in fits for block in (_block(fit), *_coherence(fit))]


def _coherence(fit: ModalFit) -> list[Block]:
    if fit.coherence is None:
        return []
    view = figure("Frequency (Hz)", "Coherence")
    view.add_scatter(
        x=fit.frequency, y=fit.coherence, mode="lines", line={"color": BLUE}, showlegend=False
    )
    view.update_yaxes(range=[0, 1.02])
    text = "Near 1 where the hits agree. It must be so at the peaks, and may dip between them."
    return [Block(f"Coherence in {'xyz'[fit.axis]}", text, view)]


def _block(fit: ModalFit) -> Block:
    view = figure("Frequency (Hz)", "Receptance (µm/N)")
    for name, part, colour in (("real", np.real, BLUE), ("imaginary", np.imag, ORANGE)):
        marker = {"color": colour, "size": 3, "opacity": 0.35}
        view.add_scatter(
            x=fit.frequency,
            y=1e6 * part(fit.measured),
            name=f"{name}, measured",
            mode="markers",
            marker=marker,
        )
        view.add_scatter(
            x=fit.frequency,
            y=1e6 * part(fit.fitted),
            name=f"{name}, fitted",
            mode="lines",
            line={"color": colour},
        )
    rows = [["Frequency (Hz)", "Damping (%)", "Mass (kg)", "Stiffness (N/µm)", "Phase (deg)"]]
    for mode in fit.modes:
        rows.append(
            [
                f"{mode.frequency:.1f}",
                f"{100 * mode.damping_ratio:.2f}",
                f"{mode.mass:.4g}",
                f"{1e-6 * mode.stiffness:.4g}",
                f"{np.degrees(mode.phase):.0f}",
            ]
        )
    text = (
        f"{fit.source}, from {fit.frequency[0]:.0f} to {fit.frequency[-1]:.0f} Hz. The fit is "
        f"{fit.error:.1%} off, noise included. Its lowest stability limit is {fit.limit_ratio:.2f} times "
        "that of the measured lines."
    )
    if fit.hits:
        text += (
            f" The lines are the mean of {fit.hits} hit{'s' * (fit.hits > 1)}, in a window that decays at "
            f"{fit.window_decay:.3g}/s. That lowers the peaks here, and is taken out of the modes."
        )
    if len(fit.hum):
        text += f" Mains hum is left out at {', '.join(f'{line:g}' for line in fit.hum)} Hz."
    return Block(
        f"Tap test{f' of the {fit.subject}' * (fit.subject != 'tool')} in {'xyz'[fit.axis]}",
        text,
        view,
        rows,
    )
