"""Make an experiment's figure and print its tables: `python experiments/render.py NAME DIR`."""

import sys
from pathlib import Path

import matplotlib.pyplot as plt
import pandas as pd
import yaml


def jobs(folder: Path, name: str = "summary.csv") -> pd.DataFrame:
    """One file of every job below `folder`, with the job's settings as columns."""
    frames = []
    for path in sorted(folder.rglob(name)):
        settings = pd.json_normalize(yaml.safe_load((path.parent / "config.yaml").read_text())["config"]).iloc[0]
        frames.append(pd.read_csv(path).assign(**{key: str(value) for key, value in settings.items()}))
    return pd.concat(frames, ignore_index=True)


def markdown(table: pd.DataFrame) -> None:
    flat = table.reset_index().fillna("")
    for row in [flat.columns, ["---"] * flat.shape[1], *flat.to_numpy()]:
        print("| " + " | ".join(map(str, row)) + " |")
    print()


def with_error(table: pd.DataFrame, measure: str, digits: int = 3) -> pd.Series:
    return table[measure].map(f"{{:.{digits}f}}".format) + table[f"{measure}_mcse"].map(f" ({{:.{digits}f}})".format)


def wide(table: pd.DataFrame, rows: list[str], columns: str, cells: pd.Series) -> pd.DataFrame:
    return table.assign(cell=cells).pivot_table("cell", rows, columns, aggfunc="first", sort=False)


def varying_lag(folder: Path) -> plt.Figure:
    table = jobs(folder).rename(columns={"errors.law": "errors"})
    table["map"] = ("random, " + table["map.n"]).fillna("St. Louis, 78")
    table = table.sort_values(
        "map", key=lambda names: names.map({"random, 78": 0, "St. Louis, 78": 1, "random, 10": 2}), kind="stable"
    )
    slope = table.query("parameter == 'rho:z1'")
    markdown(wide(slope, ["map", "errors"], "estimator", with_error(slope, "rmse")))
    normal = table.query("errors == 'normal' and map == 'random, 78' and parameter in ('Intercept', 'x1', 'rho')")
    markdown(wide(normal, ["estimator"], "parameter", with_error(normal, "bias")))
    print(f"{table['failed'].max()} failed fits at most")

    figure, axes = plt.subplots(1, 3, figsize=(10, 3.4), sharey=True, layout="constrained")
    parameters, estimators = list(table["parameter"].unique()), list(table["estimator"].unique())
    for ax, (name, rows) in zip(axes, table.query("errors == 'normal'").groupby("map", sort=False), strict=True):
        for label, part in rows.groupby("estimator", sort=False):
            j = estimators.index(label)
            places = part["parameter"].map(parameters.index) + 0.13 * (j - 2)
            ax.errorbar(places, part["rmse"], 2 * part["rmse_mcse"], fmt="osD^v"[j], ms=4, color=f"C{j}", label=label)
        ax.set(title=f"{name} units", yscale="log")
        ax.set_xticks(range(len(parameters)), parameters, rotation=30)
    axes[0].set_ylabel("RMSE, normal errors")
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside right center", frameon=False)
    return figure


EXPERIMENTS = {each.__name__: each for each in (varying_lag,)}

if __name__ == "__main__":
    name, folder = sys.argv[1:]
    EXPERIMENTS[name](Path(folder)).savefig(Path(__file__).with_name(f"{name}.png"), dpi=110)
