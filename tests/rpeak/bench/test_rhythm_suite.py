import json

from rpeak.bench.detection import rhythm
from rpeak.bench.options import BenchOptions


def test_the_suite_reports_labels_hearts_and_their_absence(data):
    result = json.loads(json.dumps(rhythm.run(BenchOptions(data, quick=True, detectors=["net"]))))
    assert all(row["N"]["f1"] > 95 for row in result["labels"])
    assert result["hearts"][0]["good"] > 95
    assert all(row["usable_percent"] < 10 for row in result["no_heart"])
    assert "a simple rule" in rhythm.render(result)
