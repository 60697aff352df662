"""The first release's CSV exports keep their columns in place. These pass on that release."""

from pathlib import Path

import pytest

from tests.released.test_commands import files, run  # noqa: F401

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
    "backtest f.nc": "asset,alpha,test,statistic,p_value,p_value_one_sided,reason,hits",
}


@pytest.mark.parametrize("line", HEADERS)
def test_columns_keep_their_places(line):
    run("forecast prices.csv --model historical --min-train 200 -o f.nc")
    run(f"{line} -o out.csv")
    assert Path("out.csv").read_text().startswith(HEADERS[line])
