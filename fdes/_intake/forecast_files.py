"""Forecasts from a file: netCDF, or a table made elsewhere."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from fdes._errors import DataWarning, InputError, note, warn
from fdes._intake.book_record import record_of
from fdes._intake.calendars import between
from fdes._intake.tables import load_table, span
from fdes._reading.files import is_netcdf
from fdes._reading.headings import heading
from fdes._reading.lexicon import RECORD_ROLES
from fdes._reading.request import listing, quoted
from fdes._reading.saved import open_netcdf
from fdes._writing.tidy import from_spreadsheet_text

NAMES = RECORD_ROLES


def _roles(
    columns: list[str], rename: Mapping[str, str], alpha: tuple[float, ...]
) -> dict[str, str]:
    """The column that plays each role."""
    roles = dict(rename)
    if unknown := [name for name in roles.values() if name not in columns]:
        raise InputError(f"it has no column {quoted(unknown[0])}, only {listing(columns)}")
    outcome_named = bool(roles.keys() & {"loss", "return"})
    for role, names in NAMES.items():
        if role in rename or (outcome_named and role in ("loss", "return")):
            continue
        free = [name for name in columns if name not in rename.values()]
        found = [name for name in free if re.sub(r"[\W_]", "", name.lower()) in names]
        if not found and (role == "VaR" or (role == "return" and "loss" not in roles)):
            found = [name for name in free if heading(name).in_a_record in names]
            found = [name for name in found if heading(name).level in alpha] or found
        if len(found) > 1:
            raise InputError(f"any of {listing(found)} could be {role}; say --use {role}=NAME")
        if found:
            roles[role] = found[0]
    for role in ("VaR", "return" if "return" in roles else "loss"):
        if role not in roles:
            other = " or --use return=NAME" if role == "loss" else ""
            raise InputError(
                f"none of {listing(columns)} is {role}; name it with --use {role}=NAME{other}"
            )
    if "ES" not in roles:
        note("  No column is named ES, so VaR alone is tested; --use ES=NAME names one.")
    return roles


def _warn_of_other_levels(headings: list[str], levels: xr.DataArray) -> None:
    """Basel has VaR at 99% beside ES at 97.5%, which no one backtest can judge."""
    for text in headings if levels.size == 1 else []:
        if (level := heading(text).level) and not np.isclose(level, alpha := levels.item()):
            message = f"{quoted(text)} is tested at alpha={alpha:g}, not {level:g}."
            warn(message, DataWarning, code="other_level")


def _name(label: Any) -> str:
    return from_spreadsheet_text(label) if isinstance(label, str) else f"{label:.15g}"


def _from_table(table: pd.DataFrame, roles: Mapping[str, str]) -> xr.Dataset:
    """A Dataset from one row for each date, and perhaps for each asset and level."""
    for role in roles.keys() - {"asset"}:
        if not pd.api.types.is_numeric_dtype(table[roles[role]]):
            raise InputError(f"the column {quoted(roles[role])} holds text, not numbers")
    rows = pd.DataFrame({role: table[name].to_numpy() for role, name in roles.items()})
    if "loss" not in rows:
        rows["loss"] = -rows["return"]
    keys = [key for key in ("asset", "alpha") if key in rows]
    if rows[keys].isna().any(axis=None):
        raise InputError(f"some rows have no {' or '.join(keys)}")
    if "alpha" in rows and roles["alpha"] in table.attrs.get("percent", ()):
        rows["alpha"] /= 100
    if isinstance(table.index, pd.DatetimeIndex):
        rows["time"] = table.index
    else:
        rows["time"] = rows.groupby(keys).cumcount() if keys else np.arange(len(rows))
    if (repeated := rows.duplicated(["time", *keys])).any():
        raise InputError(
            f"it has several rows for {rows['time'][repeated].iloc[0]}; keep one, or name the "
            "column that tells them apart with --use asset=NAME or --use alpha=NAME"
        )
    data = rows.set_index(["time", *keys]).filter(["loss", "VaR", "ES", "pit"]).to_xarray()
    if "asset" in keys:
        data = data.sel(asset=rows["asset"].unique().tolist())
        names = [_name(label) for label in data["asset"].values]
        data = data.assign_coords(asset=np.array(names, object))
    for name in data.data_vars.keys() & {"loss", "VaR", "ES"}:
        if roles["VaR"] in table.attrs.get("percent", ()):
            data[name].attrs["units"] = "percent"
    if "horizon" in rows:
        if (horizons := rows["horizon"].dropna()).nunique() != 1 or horizons.iloc[0] % 1:
            raise InputError("its horizon must be one whole number of periods")
        data.attrs["horizon"] = int(horizons.iloc[0])
    return data


def _at_levels(data: xr.Dataset, alpha: tuple[float, ...]) -> xr.Dataset:
    if "alpha" not in data.coords:
        if len(alpha) != 1:
            raise InputError("it does not say its level; give one, as in --alpha 0.025")
        return data.assign_coords(alpha=alpha[0])
    held = np.atleast_1d(data["alpha"].values).tolist()
    if absent := [level for level in alpha if level not in held]:
        raise InputError(f"it has no forecasts at alpha={absent[0]:g}, only at {held}")
    return data.sel(alpha=list(dict.fromkeys(alpha))) if alpha and "alpha" in data.dims else data


def load_forecasts(
    path: Path, alpha: tuple[float, ...], rename: Mapping[str, str], reading: dict[str, Any]
) -> xr.Dataset:
    """The forecasts in a file, at the levels asked for. Those of fdes stay on disk until read."""
    if path.suffix.lower() in (".nc", ".zarr") or (path.is_file() and is_netcdf(path)):
        with open_netcdf(path) as stored:
            data: Any = record_of(stored if "fdes_kind" in stored.attrs else stored.load())
        data = between(data, *span(reading), str(data.attrs.get("dim", "time")))
        if data.attrs.get("fdes_kind", "forecast") != "forecast":
            kind = data.attrs["fdes_kind"]
            raise InputError(f"{path} is of the kind {kind!r}; make forecasts with fdes forecast")
    else:
        named = {"asset_column": rename["asset"]} if "asset" in rename else {}
        data = load_table([path], reading | named)
    roles: dict[str, str] = {}
    try:
        if isinstance(data, pd.DataFrame):
            roles = _roles(list(data.columns), rename, alpha)
            data = _from_table(data, roles)
            if not alpha and "alpha" not in roles and (level := heading(roles["VaR"]).level):
                note(f"  The level is alpha={level:g}, as the heading {quoted(roles['VaR'])} says.")
                alpha = (level,)
        data = _at_levels(data, alpha)
    except InputError as error:
        raise InputError(f"cannot backtest {path}: {error}") from None
    _warn_of_other_levels([roles[key] for key in ("VaR", "ES") if key in roles], data["alpha"])
    return data.assign_attrs(input=data.attrs.get("input", path.name))


def restated(data: xr.Dataset, negative: bool, horizon: int | None) -> xr.Dataset:
    """Forecasts made elsewhere as the user describes them; those of fdes describe themselves."""
    if "fdes_kind" in data.attrs:
        if horizon not in (None, own := data.attrs.get("horizon", 1)):
            raise InputError(f"--horizon {horizon} contradicts forecasts made for horizon {own}")
        return data
    data = data.assign({key: -data[key] for key in ("VaR", "ES") if negative and key in data})
    return data if horizon is None else data.assign_attrs(horizon=horizon)


def alike(forecasts: list[xr.Dataset]) -> list[xr.Dataset]:
    """Let a panel of one asset be compared with a table that names none."""
    if all("asset" in data.dims for data in forecasts):
        return forecasts
    return [d.isel(asset=0, drop=True) if d.sizes.get("asset") == 1 else d for d in forecasts]
