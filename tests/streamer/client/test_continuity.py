from streamer.client.continuity import Continuity


def peak(worker, seq, sample, late=False):
    fields = {"stream": "a", "run": 1, "detector": "ica", "fs": 1000}
    return fields | {"worker": worker, "seq": seq, "sample": sample, "late": late}


def passed(*peaks):
    continuity = Continuity()
    kept = filter(continuity.check_peak, peaks)
    return [(each["sample"], each["lost"], each["worker_changed"]) for each in kept]


def test_joining_late_is_no_loss_but_a_jump_is():
    assert passed(peak("x", 40, 100), peak("x", 43, 900)) == [(100, 0, False), (900, 2, False)]


def test_a_beat_that_both_workers_saw_comes_once():
    peaks = peak("x", 7, 1000), peak("y", 0, 1020), peak("y", 1, 1800)
    assert passed(*peaks) == [(1000, 0, False), (1800, 0, True)]


def test_the_new_workers_first_beats_count_as_lost_if_they_never_came():
    assert passed(peak("x", 7, 1000), peak("y", 2, 3000)) == [(1000, 0, False), (3000, 2, True)]


def test_the_old_workers_last_beats_never_break_the_order():
    peaks = peak("x", 7, 1000), peak("y", 0, 3000), peak("x", 8, 2000, True), peak("y", 1, 4000)
    assert passed(*peaks) == [(1000, 0, False), (3000, 0, True), (4000, 0, False)]
