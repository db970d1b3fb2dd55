"""The urban networks on 20,000 users, beside outside figures. It renews the manual's picture."""

import numpy as np
from matplotlib.figure import Figure

from benchmarks.common import IMAGES, print_table
from mcc_ray import Network, Panel
from mcc_ray.channels.panel import SECTOR
from mcc_ray.channels.urban.placing import UNIFORMS, Placed, place
from mcc_ray.channels.urban.scattering import draw_multipath
from mcc_ray.reporting.drawing.styles import house_style, render

USERS = 20_000
# Clause 7.8.1 of TR 38.901.
ONE_PORT = Panel(1, 1, 1, elements_per_port=10, tilt_deg=12)
BASE_DBM = {"UMa": 49, "UMi": 44}
PERCENTS = [5, 50, 95]
# From an independent implementation in plain NumPy.
INDEPENDENT_DB = {
    ("UMa", "Coupling loss"): [86.2, 119.4, 149.9],
    ("UMa", "Geometry"): [-9.2, 6.0, 24.7],
    ("UMi", "Coupling loss"): [74.6, 111.5, 142.1],
    ("UMi", "Geometry"): [-7.0, 5.7, 23.9],
}
INDEPENDENT_SPREADS = {"UMa": [188, 20.1, 61, 2.1, 11.7], "UMi": [150, 20.0, 56, 0.9, 9.3]}
# UMa from Sionna 2.2. UMi is the mean of the 21 companies in R1-165974, as Sionna keeps it.
OUTSIDE_DB = {
    ("UMa", "Coupling loss"): [84.8, 118.9, 149.6],
    ("UMa", "Geometry"): [-9.1],
    ("UMi", "Geometry"): [-7.0, 5.5, 23.9],
}


def _placed(network: Network, carrier_ghz: float, panel: Panel) -> Placed:
    return place(network, carrier_ghz, panel, np.random.default_rng(1).random((USERS, UNIFORMS)))


def _spreads(model: str) -> np.ndarray:
    """Return each user's delay spread in ns, and its four circular spreads in degrees."""
    network, rng, rows = Network(model), np.random.default_rng(2), []
    users = _placed(network, 3.5, SECTOR)
    for user in range(USERS):
        rays = draw_multipath(rng, network, 3.5, users, user)
        delays_ns, powers = 1e9 * rays.delays_s, rays.powers.sum(axis=1)
        lengths = np.abs(np.sum(rays.powers * np.exp(1j * rays.angles_rad), axis=(1, 2)))
        spread_ns = np.sqrt(powers @ delays_ns**2 - (powers @ delays_ns) ** 2)
        rows.append([spread_ns, *np.rad2deg(np.sqrt(-2 * np.log(lengths)))])
    return np.array(rows)


def _listed(figures: list[float] | np.ndarray) -> str:
    return ", ".join(f"{figure:.1f}" for figure in figures)


def _draw(found_db: dict[tuple[str, str], np.ndarray]) -> None:
    percents, colours = np.linspace(0.2, 99.8, 250), {"UMa": "#0072B2", "UMi": "#D55E00"}
    with house_style([]):
        figure = Figure(figsize=(7, 2.9), layout="constrained")
        panels = dict(zip(("Coupling loss", "Geometry"), figure.subplots(1, 2), strict=True))
        for (model, name), values_db in found_db.items():
            axes, outside_db = panels[name], OUTSIDE_DB.get((model, name), [])
            axes.plot(
                np.percentile(values_db, percents), percents, color=colours[model], label=model
            )
            axes.plot(INDEPENDENT_DB[model, name], PERCENTS, "k+", label="independent")
            axes.plot(
                outside_db, PERCENTS[: len(outside_db)], "ko", fillstyle="none", label="outside"
            )
            axes.set(xlabel=f"{name} (dB)", ylabel="Users with less (%)", ylim=(0, 100))
        handles, labels = panels["Geometry"].get_legend_handles_labels()
        entries = [0, 3, 1, 2]
        panels["Geometry"].legend([handles[i] for i in entries], [labels[i] for i in entries])
        (IMAGES / "calibration.png").write_bytes(render(figure, "png", dpi=130))


def main() -> None:
    """Print the tables."""
    found_db = {}
    for model, base_dbm in BASE_DBM.items():
        users = _placed(Network(model, high_loss=0.5), 6, ONE_PORT)
        found_db[model, "Coupling loss"] = users.coupling_loss_db
        found_db[model, "Geometry"] = users.geometry_db(base_dbm, 20)
    rows = []
    for case, values_db in found_db.items():
        ours_db = np.percentile(values_db, PERCENTS)
        others = _listed(INDEPENDENT_DB[case]), _listed(OUTSIDE_DB.get(case, []))
        gap_db = np.abs(ours_db - INDEPENDENT_DB[case]).max()
        rows.append([", ".join(case), _listed(ours_db), *others, f"{gap_db:.2f}"])
    print_table("Percentiles in dB", ("", "Ours", "Independent", "Outside", "Largest gap"), rows)
    _draw(found_db)
    rows = [
        [model, _listed(np.median(_spreads(model), axis=0)), _listed(expected)]
        for model, expected in INDEPENDENT_SPREADS.items()
    ]
    print_table("Median DS, ASD, ASA, ZSD and ZSA", ("", "Ours", "Independent"), rows)
