from rpeak.event_text import describe_forecast, describe_label, describe_peak, describe_status
from streamer.events import Event

BEAT = {"stream": "a", "detector": "net", "fs": 250, "sample": 500, "decided": 504}


def test_quality_shows_only_when_it_is_in_doubt():
    peak, status = BEAT | {"rr_ms": 1000, "late": False}, {"state": "running", "detail": ""}
    for describe, fields in ((describe_peak, peak), (describe_status, BEAT | status)):
        plain = describe(Event(**fields))
        assert describe(Event(**fields, quality="good")) == plain
        assert (
            describe(Event(**fields, quality="noisy")).removeprefix(plain).endswith("signal noisy")
        )


def test_labels_and_forecasts_are_put_in_words():
    assert describe_label(Event(**BEAT, label="V")).endswith("2.000 s  V (ventricular)")
    forecast = Event(**BEAT, position=750.0, spread_ms=4.2, basis="p_wave")
    assert "3.000 s  give or take 4 ms" in describe_forecast(forecast)
    assert describe_forecast(Event(**BEAT, position=None)).endswith("withdrawn")
