"""The first release's CSV exports keep their columns in place. These pass on that release."""

from pathlib import Path

import pytest

import fdes
from tests.released.test_commands import PRICES, files, run  # noqa: F401

RISK = "VaR,ES,VaR_se,ES_se,tail_count,status,status_meaning"
NEXT = "VaR_next,ES_next,VaR_next_se,ES_next_se,tail_count_next,status_next,status_next_meaning"
HEADERS = {
    "estimate prices.csv --model historical": f"asset,alpha,{RISK},{NEXT},n_observations",
    "estimate prices.csv --model garch": (
        "asset,alpha,recursion_term,VaR,ES,tail_count,status,status_meaning,VaR_next,ES_next,"
        "tail_count_next,status_next,status_next_meaning,mean_loss"
    ),
    "estimate prices.csv --model kernel --neighbors 100 --response-bandwidth 0 --bootstrap 4": (
        f"asset,direction,position,alpha,lag,score,{RISK},curve,"
        f"VaR_lower,VaR_upper,ES_lower,ES_upper,{NEXT},VaR_next_lower"
    ),
    "estimate prices.csv --model extreme --volatility ewma": (
        "asset,alpha,recursion_term,VaR,VaR_lower,VaR_upper,ES,ES_lower,ES_upper,expectile,XES,"
        "matched_alpha,tail_index,tail_count,status,status_meaning,VaR_next,VaR_next_lower,"
        "VaR_next_upper,ES_next,ES_next_lower,ES_next_upper,expectile_next,XES_next,"
        "matched_alpha_next,tail_index_next,tail_count_next,status_next,status_next_meaning,k,"
        "threshold,window_start,window_end,n_effective"
    ),
    "estimate prices.csv --model garch --bootstrap 3": (
        "asset,alpha,recursion_term,VaR,ES,tail_count,status,status_meaning,VaR_lower,VaR_upper,"
        "VaR_se,ES_lower,ES_upper,ES_se,VaR_next,ES_next,tail_count_next,status_next,"
        "status_next_meaning,VaR_next_lower,VaR_next_upper,VaR_next_se,ES_next_lower,"
        "ES_next_upper,ES_next_se,mean_loss"
    ),
    "estimate prices.csv --model extreme --bootstrap 3": (
        "asset,alpha,VaR,VaR_lower,VaR_upper,ES,ES_lower,ES_upper,expectile,XES,matched_alpha,"
        "tail_index,tail_count,status,status_meaning,VaR_se,ES_se,VaR_next,VaR_next_lower,"
        "VaR_next_upper,ES_next,ES_next_lower,ES_next_upper,expectile_next,XES_next,"
        "matched_alpha_next"
    ),
    "backtest f.nc": "asset,alpha,test,statistic,p_value,p_value_one_sided,reason,hits",
}


@pytest.mark.parametrize("line", HEADERS)
def test_columns_keep_their_places(line):
    run("forecast prices.csv --model historical --min-train 200 -o f.nc")
    run(f"{line} -o out.csv")
    assert Path("out.csv").read_text().startswith(HEADERS[line])


EXTREME = fdes.Combination([fdes.Historical(), fdes.Extreme()])
GARCH = fdes.Combination([fdes.Historical(), fdes.Garch()])


@pytest.mark.parametrize(
    ("model", "make", "header"),
    [
        (
            fdes.Extreme(),
            lambda fit: fit,
            (
                "asset,alpha,k,tail_index,threshold,window_start,window_end,n_effective,method,"
                "n_observations,status,status_meaning"
            ),
        ),
        (
            fdes.Filtered(fdes.Extreme()),
            lambda fit: fit,
            (
                "asset,recursion_term,alpha,k,tail_index,threshold,window_start,window_end,n_effective,"
                "method,mean_loss,recursion,recursion_start,volatility_floor,volatility,n_observations,"
                "status,status_meaning"
            ),
        ),
        (
            EXTREME,
            lambda fit: fit.predict(),
            ("asset,alpha,VaR,ES,tail_count,status,status_meaning"),
        ),
        (
            EXTREME,
            lambda fit: fit.bootstrap(replicates=3),
            (
                "asset,alpha,VaR,ES,tail_count,status,status_meaning,VaR_lower,VaR_upper,VaR_se,"
                "ES_lower,ES_upper,ES_se"
            ),
        ),
        (GARCH, lambda fit: fit.predict(), ("asset,alpha,VaR,ES,tail_count,status,status_meaning")),
        (
            GARCH,
            lambda fit: fit.bootstrap(replicates=3),
            (
                "asset,alpha,VaR,ES,tail_count,status,status_meaning,VaR_lower,VaR_upper,VaR_se,"
                "ES_lower,ES_upper,ES_se"
            ),
        ),
    ],
)
def test_columns_saved_from_python_keep_their_places(model, make, header):
    fdes.save(make(model.fit(fdes.returns(PRICES), alpha=0.01)), "out.csv")
    assert Path("out.csv").read_text().startswith(header)
