"""Measure how well beams separate sources, and draw the picture of docs/signals.md.

python -m scripts.studies.signals [--runs 20] [--picture docs/images/signals.png]
"""

import argparse
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from threadpoolctl import threadpool_limits

from scripts.studies import signal_cases as cases
from scripts.targets import markdown

_NAMES = ("Near user, 25 λ", "Far user, 150 λ")
_COLOURS = ("#0072b2", "#d55e00")
_SHOWN_SYMBOLS = 2000


def rows(runs: int) -> Iterator[tuple[str, str]]:
    for array, errors in (("perfect channels", False), ("channels within ±1 dB and ±2°", True)):
        losses, plain = [], []
        for seed in range(runs):
            scene = cases.three_users(seed, errors)
            losses.append(scene.best_db - scene.sinrs_db)
            plain.append(scene.best_db - scene.delay_and_sum_db)
        near, far, strong = np.max(losses, axis=0)
        yield (
            f"three users, {array}",
            f"at most {near:.2f}, {far:.2f} and {strong:.2f} dB below the best SINR (near, far, "
            f"strong); delay-and-sum loses {np.mean(np.array(plain)[:, :2]):.1f} dB for the weak",
        )
    wrong, symbols = np.sum([cases.moving_user(seed) for seed in range(max(runs // 4, 1))], axis=0)
    yield "the near user walks past the far one at 8°/s", f"{wrong} of {symbols:,} symbols wrong"
    for contrast_db in (0, 10):
        weaker = [cases.two_talkers(seed, contrast_db).min() for seed in range(2 * runs)]
        yield (
            f"two FM talkers on one channel, {contrast_db} dB apart",
            f"the other is {np.median(weaker):.0f} dB down in the median scene, and "
            f"{min(weaker):.0f} dB in the worst",
        )


def save_picture(path: Path) -> None:
    scene = cases.three_users(0)
    figure = Figure((11, 5.6), layout="constrained")
    azimuths_deg, ranges_wl = np.meshgrid(np.linspace(5, 35, 301), np.geomspace(12, 600, 200))
    grid = cases.waves(azimuths_deg, ranges_wl)
    panels = figure.subplots(2, 3, width_ratios=[2, 1, 1])
    for user, (pattern, plain, ours) in enumerate(panels):
        gains_db = 20 * np.log10(abs(grid @ scene.signals[user][-1].weights.conj()))
        mesh = pattern.pcolormesh(
            azimuths_deg, ranges_wl, gains_db, cmap="Greys", vmin=-30, vmax=0, shading="gouraud"
        )
        pattern.scatter(*cases.USERS[:2, :2].T, 150, "none", edgecolors=_COLOURS, linewidths=2)
        pattern.set(yscale="log", xlabel="Azimuth (°)", ylabel="Range (λ)")
        pattern.set_yticks([25, 50, 150, 500], ["25", "50", "150", "500"])
        pattern.minorticks_off()
        pattern.set_title(f"{_NAMES[user]}: its beam", fontsize=10)
        figure.colorbar(mesh, label="Gain (dB)")

        focus = cases.waves(cases.USERS[:, 0], cases.USERS[:, 1])[user] / 64
        found, true = cases.aligned(scene.signals[user], scene.symbols[user])
        for axes, name, symbols, sinr_db in (
            (plain, "Delay and sum", scene.samples @ focus.conj(), scene.delay_and_sum_db[user]),
            (ours, "arrayloc", found * np.sign(np.vdot(found, true)), scene.sinrs_db[user]),
        ):
            shown = symbols[:_SHOWN_SYMBOLS]
            axes.plot(shown.real, shown.imag, ".", color=_COLOURS[user], markersize=1.5)
            axes.set(xlim=(-1.5, 1.5), ylim=(-1.5, 1.5), aspect="equal", xlabel="I", ylabel="Q")
            axes.set(xticks=[-1, 0, 1], yticks=[-1, 0, 1])
            axes.set_title(f"{name}: SINR {sinr_db:.1f} dB", fontsize=10)
    figure.savefig(path, dpi=90)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--runs", type=int, default=20, help="of each scene")
    parser.add_argument("--picture", type=Path, help="draw only this")
    arguments = parser.parse_args()
    with threadpool_limits(1):
        if arguments.picture:
            save_picture(arguments.picture)
        else:
            print(markdown(("Case", "Result"), rows(arguments.runs)))


if __name__ == "__main__":
    main()
