"""The two pictures of docs/accuracy.md."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from pipeline.model.places import AZIMUTH, INVERSE_RANGE
from pipeline.model.response import Wave
from scripts.studies.accuracy_trials import draw, solve
from sources.simulator import load_scene

_SPECTRA: tuple[tuple[str, str, Wave], ...] = (
    ("far-four", "music", "spherical"),
    ("far-close", "music", "spherical"),
    ("near-grid", "music-2d", "spherical"),
    ("near-four", "modified-music", "fresnel"),
    ("near-five", "symmetric-esprit", "fresnel"),
    ("near-correlated", "modified-music", "fresnel"),
)
_TRUTH = "#d55e00"
_MARKERS = "os^vDx+*<>p"


def save_spectra(path: Path) -> None:
    figure = Figure((11, 6), layout="constrained")
    for axes, panel in zip(figure.subplots(2, 3).flat, _SPECTRA, strict=True):
        _spectrum(axes, *panel)
    figure.savefig(path, dpi=90)


def _spectrum(axes: Axes, name: str, method: str, wavefront: Wave) -> None:
    scene = replace(load_scene(name), wavefront=wavefront)
    places, limits = scene.places(), (-4, 4) if name == "far-close" else None
    options = {"method": method, "sources": len(places), "azimuth_limits": limits}
    spectrum = solve(draw(scene, 0), scene, **options).spectrum
    assert spectrum is not None
    azimuths = np.degrees(places[:, AZIMUTH])
    if spectrum.range_m is None:
        for azimuth in azimuths:
            axes.axvline(azimuth, color=_TRUTH, linestyle=":", linewidth=1)
        axes.plot(spectrum.azimuth_deg, spectrum.power_db, linewidth=1)
        axes.set_ylabel("Spectrum (dB)")
    else:
        ranges = spectrum.range_m / scene.wavelength_m
        mesh = axes.pcolormesh(spectrum.azimuth_deg, ranges, spectrum.power_db, cmap="Blues")
        true_ranges = 1 / places[:, INVERSE_RANGE] / scene.wavelength_m
        axes.scatter(azimuths, true_ranges, 200, facecolor="none", edgecolor=_TRUTH)
        axes.set(ylabel="Range (λ)", ylim=(5, 60))
        axes.figure.colorbar(mesh, label="Spectrum (dB)")
    waves = ", Fresnel waves" if wavefront == "fresnel" else ""
    axes.set_title(f"{name}: {method}{waves}", fontsize=9)
    axes.set_xlabel("Azimuth (°)")


def save_curves(
    path: Path, snrs_db: Sequence[float], panels: Mapping[str, Mapping[str, Sequence[float]]]
) -> None:
    figure = Figure((11, 4.2), layout="constrained")
    numbers: dict[str, int] = {}
    for axes, (title, curves) in zip(figure.subplots(1, len(panels)), panels.items(), strict=True):
        for label, errors in curves.items():
            if label == "bound":
                axes.semilogy(snrs_db, errors, "k--", label="Cramér-Rao bound", zorder=3)
                continue
            number = numbers.setdefault(label, len(numbers))  # one look a method, in every panel
            style = f"C{number % 10}{_MARKERS[number % len(_MARKERS)]}-"
            axes.semilogy(snrs_db, errors, style, fillstyle="none", linewidth=1, label=label)
        axes.set_title(title, fontsize=10)
        axes.set(xlabel="SNR per antenna (dB)", ylabel="Azimuth RMSE (°)")
        axes.grid(alpha=0.3)
        axes.legend(fontsize=7, loc="lower left")
    figure.savefig(path, dpi=90)
