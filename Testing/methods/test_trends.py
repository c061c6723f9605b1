import numpy as np

from infantbrain.methods.trends import off_trend
from infantbrain.preprocessing.plausibility import usual_volume


def test_only_the_scan_that_is_wrong_for_its_age_is_an_outlier(random):
    rows = [
        {
            "subject": f"s{n}",
            "session": str(age),
            "age_months": age,
            "region": "brain",
            "volume_ml": size * usual_volume(age),
        }
        for n, size in enumerate(np.exp(random.normal(0, 0.05, 6)))
        for age in (0.5, 6, 12)
    ]
    assert not list(off_trend(rows, "volume_ml"))
    rows[3]["volume_ml"] = usual_volume(12)  # as large as many others, but not as any newborn
    ((found),) = off_trend(rows, "volume_ml")
    assert (found["subject"], found["session"]) == ("s1", "0.5")
    assert abs(found["expected"] / usual_volume(0.5) - 1) < 0.1
